"""The kinds of damage that a claim's cost is split into."""

ITEMS = ("finishes", "building", "contents", "other")
