"""The triangle table laid out for the eye: origins down, ages across."""

import polars as pl

from perilkit.reserving.triangle import TRIANGLE_COLUMNS


def label_columns(triangle: pl.DataFrame) -> list[str]:
    """The segments and measure."""
    return triangle.columns[: triangle.columns.index(TRIANGLE_COLUMNS[0]) + 1]


def wide(triangle: pl.DataFrame, values: str = "cumulative") -> pl.DataFrame:
    index = [*label_columns(triangle), "origin"]
    ages = triangle["age"].unique().sort()
    return triangle.pivot("age", on_columns=ages, index=index, values=values, maintain_order=True)


def link_ratios(triangle: pl.DataFrame) -> pl.DataFrame:
    """Each cumulative over the one before, under the earlier age; blank where that one is 0."""
    cumulative = pl.col("cumulative")
    following = cumulative.shift(-1).over(*label_columns(triangle), "origin")
    ratios = wide(triangle.with_columns(ratio=pl.when(cumulative != 0).then(following / cumulative)), "ratio")
    return ratios.drop(ratios.columns[-1])
