"""Claim-by-claim reserving."""

SPELLINGS: dict[str, str] = {}
