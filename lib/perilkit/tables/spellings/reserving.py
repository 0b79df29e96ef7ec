"""Premiums, indices and yield curves."""

SPELLINGS: dict[str, str] = {}
