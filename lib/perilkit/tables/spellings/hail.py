"""Hail grids, ground reports and exposure."""

SPELLINGS: dict[str, str] = {}
