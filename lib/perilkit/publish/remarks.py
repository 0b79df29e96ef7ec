"""Sentences that the terminal and a report share."""

import polars as pl

from perilkit.messages import listed


def beyond_their_range(origins: pl.DataFrame) -> str:
    """Why a simulated reserve can lie outside its own range; empty if none does."""
    outside = origins.filter(~pl.col("reserve").round(2).is_between(pl.col("low").round(2), pl.col("high").round(2)))
    if outside.is_empty():
        return ""
    return (
        f"In {listed(outside['origin'].unique(maintain_order=True), 5)}, a reserve lies outside its range: it is the "
        "mean of all draws, and comes from a few rare ones, such as a claim that reopens."
    )
