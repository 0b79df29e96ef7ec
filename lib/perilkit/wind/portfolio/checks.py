"""Warnings that a portfolio is counted twice, or that its gusts are missing or in other units."""

import polars as pl

from perilkit.book.insured_amounts import names_insured_parts
from perilkit.geo.measures import CALM_KMH
from perilkit.messages import counted, in_all, listed, phrase, warn
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table

_LEAST_STORM_KMH = 60
_NOTABLE_REPEATS = 0.02  # of the policies


def warn_of_double_counts(table: Table, frame: pl.DataFrame) -> None:
    if not table.find("policy_id"):  # the reader of the portfolio has seen to a policy that comes again
        _warn_of_copies(table)
    _warn_of_repeats(table, frame)


def warn_of_parts(table: Table) -> None:
    """Warn of policies that have a row for the building and another for the contents, where each row is a policy."""
    parts = [name for name in table.columns if names_insured_parts(table, name)]
    if parts and table.read({"id": (str(table.find("policy_id")), Kind.TEXT)})["id"].is_duplicated().any():
        warn(
            phrase(
                "{name}: each {column} of a policy counts as a policy; keep one row a policy, unless the claims are "
                "split in the same way.",
                name=table.name,
                column=parts[0],
            )
        )


def _warn_of_copies(table: Table) -> None:
    """Warn of identical rows, unless all have the same number of policies, as single policies do."""
    rows = table.read({name: (name, Kind.RAW_TEXT) for name in table.columns})
    copies = rows.filter(~pl.struct(table.columns).is_first_distinct())
    if copies.height and rows[str(table.find("policies"))].n_unique() > 1:
        warn(
            phrase(
                "{place} is a copy of an earlier row{in_all}; each is counted.",
                place=table.place(copies[ROW][0]),
                in_all=in_all(copies.height),
            )
        )


def _warn_of_repeats(table: Table, frame: pl.DataFrame) -> None:
    """Warn of communes that come again with the same policies.

    Public lists give a commune once for each of its postcodes, with all of its households each time.
    """
    if not (table.find("postcode") and table.find("insee")) or table.find("policy_id"):
        return
    codes = table.read({name: (str(table.find(name)), Kind.TEXT) for name in ("insee", "postcode")})
    rows = frame.with_columns(codes["insee", "postcode"]).drop_nulls(["insee", "policies"])
    same = ["storm", "member", "insee", "policies"]
    repeats = rows.unique([*same, "postcode"], maintain_order=True).filter(~pl.struct(same).is_first_distinct())
    if (excess := repeats["policies"].sum()) > _NOTABLE_REPEATS * float(rows["policies"].sum()):
        warn(
            phrase(
                "{place}: commune {insee} comes again under another postcode with the same policies{in_all}; "
                "if these {excess:,.0f} are repeats, keep one row a commune.",
                place=table.place(repeats[ROW][0]),
                insee=repeats["insee"][0],
                in_all=in_all(repeats.height),
                excess=excess,
            )
        )


def warn_of_calm(gusts: pl.DataFrame, table: Table) -> None:
    """Warn of gusts too low for a storm, which are often in m/s, and of gusts of 0."""
    gust = pl.col("gust")
    highest = gusts.group_by("storm", maintain_order=True).agg(gust.max())
    # Where all are quite calm, that has been said.
    if (calm := highest.filter(gust < _LEAST_STORM_KMH, gust.max() >= CALM_KMH)).height:
        names = listed(filter(None, calm["storm"]), 5) or phrase("the storm")
        warn(
            phrase(
                "{name}: no gust of {storms} reaches {gust} km/h; check that they are not in m/s.",
                name=table.name,
                storms=names,
                gust=_LEAST_STORM_KMH,
            )
        )
    if (still := gusts.filter(gust == 0)).height:
        warn(
            phrase(
                "{place}: a gust of 0 gives no loss{in_all}; blank it if unknown.",
                place=table.place(still[ROW][0]),
                in_all=in_all(still.height),
            )
        )


def warn_of_unpriced(frame: pl.DataFrame, table: Table, fate: str) -> None:
    """Warn of rows without a gust, or without a number of policies. `fate` says what becomes of them."""
    if (blank := frame.filter(pl.col("policies").is_null())).height:
        warn(
            phrase(
                "{place}: the policies are blank{in_all}; {own_fate}.",
                place=table.place(blank[ROW][0]),
                in_all=in_all(blank.height),
                own_fate=fate,
            )
        )
    if (calm := frame.filter(pl.col("gust").is_null())).height:
        share = float(calm["policies"].sum()) / (float(frame["policies"].sum()) or 1)
        places = listed(calm["label"].drop_nulls().replace("", None).drop_nulls().unique(maintain_order=True), 5)
        storms = listed(filter(None, calm["storm"].unique(maintain_order=True)), 5)
        warn(
            phrase(
                "No gust for {rows} with {share:.1%} of the policies ({places}{own_storms}); {own_fate}.",
                rows=counted(calm.height, "row"),
                share=share,
                places=places or table.place(calm[ROW][0]),
                own_storms=phrase("; in {storms}", storms=storms) if storms else "",
                own_fate=fate,
            )
        )
