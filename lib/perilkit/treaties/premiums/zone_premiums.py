"""Charging each zone its own share of the reinsurance cost, from the catalogue's event ids in the simulated years.

With L(e, z) the catalogue's mean loss of event e in zone z, and C(e) the mean yearly recovery on that event:

    ceded(z)         = Σ C(e) * L(e, z) / L(e),   over the events
    ceded premium(z) = ceded premium * ceded(z) / Σ ceded(z)

The gross loss is shared in the same way. Each line is shared apart, so the zones add up to their line.
"""

from collections.abc import Sequence

import polars as pl

from perilkit.errors import DataError, UsageError
from perilkit.messages import listed, phrase, warn
from perilkit.tables.forms import Kind, as_text
from perilkit.tables.reader import Table
from perilkit.treaties.losses.columns import check_amounts, first_found, value_column
from perilkit.treaties.losses.layouts import loss_column, part_columns, view_columns
from perilkit.treaties.losses.year_losses import YearLosses

_FIGURES = ("expected_loss", "ceded", "ceded_premium", "reinsurance_cost", "cost_relativity", "technical_premium")


def means_by_event(losses: YearLosses, lines: Sequence[str]) -> pl.DataFrame:
    """Return the mean yearly `gross` and `ceded` by line, peril and catalogue event. The losses carry every column."""
    name = losses.table.find("event_id")
    aliases = {column: alias for alias, column in losses.carried.items()}
    aliases |= {losses.wanted["event"][0]: "event"} if "event" in losses.wanted else {}
    if name not in aliases or name == "event":
        raise DataError(
            f"{losses.name} has no event_id; draw the years with simulate-storms --elt, from the same table."
        )
    gross, cover = pl.col(value_column(0)), pl.col(value_column(1))
    recovery = next((each for each in ("ceded", "net") if losses.table.find(each) in losses.values[1:]), None)
    ceded = cover if recovery == "ceded" else gross - cover if recovery else gross * 0
    parts = []
    for block in losses.blocks():
        rows = block.rows
        weight = pl.lit(losses.weights.counts[rows["year"].to_numpy() - losses.span.start] if losses.weights else 1)
        line = pl.col("line") if len(lines) > 1 else pl.lit(lines[0])
        peril = pl.col("peril") if "peril" in rows.columns else pl.lit(None, pl.String)
        rows = rows.select(
            line=line, peril=peril, event=as_text(rows[aliases[name]]), gross=gross * weight, ceded=ceded * weight
        )
        parts.append(_summed(rows.filter(pl.col("gross") > 0), "line", "peril", "event"))
    years = losses.weights.counts.sum() if losses.weights else len(losses.span)
    return _summed(pl.concat(parts), "line", "peril", "event").with_columns(pl.col("gross", "ceded") / years)


def _summed(rows: pl.DataFrame, *keys: str) -> pl.DataFrame:
    return rows.group_by(keys, maintain_order=True).agg(pl.col("gross", "ceded").sum())


def zone_premiums(table: Table, by: Sequence[str], events: pl.DataFrame, lines: pl.DataFrame) -> pl.DataFrame:
    """Share each line's losses, reinsurance and required premium among the zones of an event loss table.

    `events` is from `means_by_event`. `lines` is `Tariff.lines` with `margin`: the target less the expense rate.
    """
    zones = _zone_columns(table, by)
    keys = ["event"] + ["line"] * (lines.height > 1 and bool(table.find("line")))
    keys += ["peril"] * bool(table.find("peril") and events["peril"].count())
    aliases = {f"zone {number}": name for number, name in enumerate(zones)}
    rows = _shares(table, keys, aliases)
    unknown = events.join(rows, on=keys, how="anti")
    if unknown.height == events.height:
        raise DataError(f"no simulated event is in {table.name}; give the table that simulate-storms --elt drew from.")
    if unknown.height:
        share = float(unknown["gross"].sum()) / float(events["gross"].sum())
        names = listed(unknown["event"].fill_null("no event_id").unique(maintain_order=True), 4)
        warn(
            phrase(
                "{share:.1%} of the loss is not in {name} ({events}), and stands on a row with no zone; if "
                "those are events with zones, add them.",
                name=table.name,
                share=share,
                events=names,
            )
        )
    shared = events.join(rows.select(*keys, *aliases, "share"), on=keys, how="left", maintain_order="left_right")
    shared = shared.with_columns(pl.col("gross", "ceded") * pl.col("share").fill_null(1))
    # A zone that no simulated event has hit still has its row.
    every = rows if "line" in keys else rows.select(*aliases).unique().join(lines.select("line"), how="cross")
    every = every.select("line", *aliases).unique()
    sums = _summed(pl.concat([every, shared], how="diagonal"), "line", *aliases).sort("line", *aliases, nulls_last=True)
    whole = lines.select("line", pl.exclude("line").name.prefix("line "))
    figures = _with_premiums(whole.join(sums, on="line", how="left", maintain_order="left_right"))
    named = [pl.col(alias).alias(name) for alias, name in aliases.items()]
    return figures.select(*["line"] * (lines["line"].to_list() != ["all"]), *named, *_FIGURES)


def _zone_columns(table: Table, by: Sequence[str]) -> list[str]:
    if views := view_columns(table):
        raise DataError(
            f"{table.name} has a column of views, {views[0]}; keep the rows of the view that was simulated."
        )
    if by:
        zones = list(dict.fromkeys(table.require(name, "--by") for name in by))
    else:
        parts = [name for name in part_columns(table) if name != table.find("line")]
        zones = [zone] if (zone := table.find("zone")) else parts
    if not zones:
        raise DataError(f"{table.name} has no column zone; it has {listed(table.columns, 25)}; name one with --by.")
    if taken := [name for name in zones if name in ("line", *_FIGURES)]:
        raise UsageError(f"--by {taken[0]}: the table of zones has a column of that name; choose another.")
    return zones


def _shares(table: Table, keys: Sequence[str], zones: dict[str, str]) -> pl.DataFrame:
    """Read each row's `share` of its event's mean loss."""
    loss = loss_column(table, "loss")
    names = {key: table.require(key) for key in keys if key != "event"}
    names["event"] = first_found(table, "event", "event_id") or table.require("event_id")
    rows = table.read(
        {alias: (name, Kind.TEXT) for alias, name in (names | zones).items()} | {"loss": (loss, Kind.NUMBER)}
    )
    check_amounts(table, rows, "loss", loss)
    whole = pl.col("loss").sum().over(keys)
    return rows.filter(whole > 0).with_columns(share=pl.col("loss") / whole)


def _with_premiums(zones: pl.DataFrame) -> pl.DataFrame:
    """Add the _FIGURES. Fixed expenses, the cost of capital and a cover that never pays go by the gross loss."""
    gross, ceded = pl.col("gross").fill_null(0), pl.col("ceded").fill_null(0)
    of_gross = pl.when(gross.sum() > 0).then(gross / gross.sum()).otherwise(1 / pl.len()).over("line")
    of_ceded = pl.when(ceded.sum().over("line") > 0).then(ceded / ceded.sum().over("line")).otherwise(of_gross)
    zones = zones.with_columns(of_gross=of_gross, of_ceded=of_ceded)
    of_gross, of_ceded = pl.col("of_gross"), pl.col("of_ceded")
    cost = pl.col("line ceded_premium") - pl.col("line ceded")
    return zones.with_columns(
        expected_loss=pl.col("line gross_loss") * of_gross,
        ceded=pl.col("line ceded") * of_ceded,
        ceded_premium=pl.col("line ceded_premium") * of_ceded,
        reinsurance_cost=cost * of_ceded,
        cost_relativity=pl.when(of_gross > 0).then(of_ceded / of_gross),
        technical_premium=pl.col("line required_premium") * of_gross
        + cost * (of_ceded - of_gross) / pl.col("line margin"),
    )
