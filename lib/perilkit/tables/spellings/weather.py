"""Places, stations and wind."""

SPELLINGS: dict[str, str] = {}
