"""Adjusters' reports and their reconciliation."""

SPELLINGS: dict[str, str] = {}
