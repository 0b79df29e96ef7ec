"""Year losses, event loss tables and curves."""

SPELLINGS: dict[str, str] = {}
