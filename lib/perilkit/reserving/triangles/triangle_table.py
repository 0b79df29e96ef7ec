"""The table that `build_triangle` writes: reading it back, and showing it with origins down and ages across."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import polars as pl

from perilkit.errors import DataError, UsageError
from perilkit.messages import listed, note, phrase, quoted, warn
from perilkit.reserving.triangles.cells import CELLS_AT_A_TIME, Cells, Layout, cut_at, refuse_blanks, refuse_repeats
from perilkit.reserving.triangles.labels import DAILY_GAP, AgeScale, period_readings, spacing, with_plain_labels
from perilkit.reserving.triangles.periods import Calendar, ticks
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.tables.roles import name_key

TRIANGLE_COLUMNS = ("measure", "origin", "age", "valuation", "incremental", "cumulative")
_ROUNDING_TO_CENTS = 0.011  # by which amounts may disagree once a spreadsheet has rounded them
_FLOAT_NOISE = 1e-9  # relative


def without_float_noise(amount: pl.Expr, largest: pl.Expr) -> pl.Expr:
    """Keep 13 digits of the largest amount, so that a payment and its reversal leave 0 and not 1e-13."""
    decimals = 13 - largest.clip(1e3, 1e9).log10().ceil()
    # Dividing by a column's own power of ten would multiply by its inexact reciprocal, and bring noise back.
    return pl.coalesce(pl.when(decimals == places).then(amount.round(places)) for places in range(4, 11)) + 0.0


def is_triangle_table(table: Table, layout: Layout) -> bool:
    """Tell whether a table is `build_triangle`'s, and the user has not named its columns otherwise."""
    headings = {name_key(column) for column in table.columns}
    return headings.issuperset(TRIANGLE_COLUMNS) and not (layout.origin or layout.development)


def read_triangle_table(table: Table, layout: Layout, as_of: date | None) -> Cells:
    """Read `build_triangle`'s table into cells, keeping the measures and segments that `layout` asks for."""
    if layout.incremental or layout.blank_as_zero or layout.age_unit:
        raise UsageError("triangle's output carries its own form; drop --incremental, --blank-as-zero and --age-unit.")
    standard = [table.require(name) for name in TRIANGLE_COLUMNS]
    segments = [name for name in table.columns if name not in standard]
    wanted = {f"key_{index}": (name, Kind.TEXT) for index, name in enumerate([*segments, standard[0]])}
    kinds = {
        "origin": Kind.TEXT,
        "age": Kind.NUMBER,
        "valuation": Kind.DATE,
        "change": Kind.NUMBER,
        "amount": Kind.NUMBER,
    }
    wanted |= {alias: (column, kind) for (alias, kind), column in zip(kinds.items(), standard[1:], strict=True)}
    frame = pl.concat(table.map_batches(wanted, _compact))
    for alias, column in zip(("origin", "age", "valuation"), standard[1:4], strict=True):
        refuse_blanks(table, frame, alias, column)
    if layout.year_end != 12 and not all(label.startswith("FY") for label in frame["origin"].unique()):
        raise UsageError(f"{table.name} does not have fiscal origins; give --year-end to triangle too.")
    # Columns added after the standard ones are remarks, unless the cells need them to be told apart.
    leading = min(len(segments), table.columns.index(standard[0]))
    keys = [f"key_{index}" for index in range(len(segments) + 1)]
    if leading < len(segments) and frame.n_unique([*keys[:leading], keys[-1], "origin", "age"]) == frame.height:
        frame, segments = frame.drop(keys[leading:-1]).rename({keys[-1]: keys[leading]}), segments[:leading]
    cells = cut_at(table, _dated_from_ages(frame, [*segments, "measure"]), as_of)
    refuse_repeats(table, cells)
    _check_whole(table, cells)
    cells = _only_measures(table, replace(cells, frame=cells.frame.drop("change")), layout.values)
    return _summed_to(table, cells, layout.by) if layout.by else cells


def _compact(batch: pl.DataFrame) -> pl.DataFrame:
    """Hold a batch in half the memory, with its labels as categories."""
    if not batch["origin"].has_nulls():
        batch = with_plain_labels(batch, "origin")
    return batch.cast({pl.String: pl.Categorical}).cast({"age": pl.Int32})


def _dated_from_ages(frame: pl.DataFrame, names: list[str]) -> Cells:
    """Recover each origin's first and last tick from its cells' ages and valuation dates."""
    age, valuations = pl.col("age"), frame["valuation"].unique().sort()
    periods = {label: period_readings(label.removeprefix("FY"), 12) for label in frame["origin"].unique()}
    named = {label: next(iter(found.values())) for label, found in periods.items() if found}
    label, first_age, valuation = frame.select("origin", age, "valuation").row(0)
    counts_days = label in named and (valuation - named[label].start).days + 1 == first_age
    in_days = (valuations.diff().dt.total_days() < DAILY_GAP).any() or (
        counts_days and (first_age > 1 or not named[label].months)
    )
    calendar = Calendar.through(valuations[-1], "day" if in_days else "month")
    lengths = {label: (p.end - p.start).days + 1 if in_days else p.months for label, p in named.items()}
    start = ticks(pl.col("valuation"), calendar.unit) - age + 1
    length = pl.col("origin").cast(pl.String).replace_strict(lengths, default=1, return_dtype=pl.Int32)
    slices = frame.iter_slices(CELLS_AT_A_TIME)
    frame = pl.concat(rows.with_columns(start=start, end=start + length - 1) for rows in slices)
    return Cells(frame, names, calendar, AgeScale())


def _check_whole(table: Table, cells: Cells) -> None:
    """Stop if the table was edited in one column or cut short, which shows because it says things twice."""
    row_of = [*cells.keys, "start"]
    amount, change = pl.col("amount"), pl.col("change")
    gap = (amount - amount.shift().over(row_of) - change).abs()
    follows = pl.col("age").diff().over(row_of) == spacing(cells.frame["age"].unique())
    disagreeing, latest = [], []
    for part in cells.parts():
        in_order = part.sort(*row_of, "age")
        disagreeing.append(in_order.filter(follows & (gap > _ROUNDING_TO_CENTS + _FLOAT_NOISE * amount.abs())))
        latest.append(part.group_by(row_of).agg(pl.first("origin"), pl.max("age", "valuation", "end")))
    table.refuse(
        pl.concat(disagreeing).sort(*row_of, "age"),
        "cumulative and incremental disagree; mend both, or say which to use: "
        "--origin origin --dev age --value cumulative",
    )
    origins = pl.concat(latest).sort(row_of)
    last = origins["valuation"].max()
    is_young = pl.col("age") < pl.col("age").max().over(cells.keys)
    if (cut_short := origins.filter(pl.col("valuation") < last, is_young)).height:
        raise DataError(
            f"{table.name}: origin {cut_short['origin'][0]} stops before {last!s}, so the table was cut short; "
            "build it again, or read it as it is with --origin origin --dev age --value cumulative."
        )
    if origins.select((pl.col("end").max().over(cells.keys) < (pl.col("start") + pl.col("age") - 1)).any()).item():
        warn(phrase("{name}: the newest origins are missing; the table may have been cut short.", name=table.name))


def _only_measures(table: Table, cells: Cells, values: Sequence[str]) -> Cells:
    if not values:
        return cells
    measure, held = cells.keys[-1], cells.measures
    if missing := [name for name in values if name not in held]:
        raise DataError(f"{table.name} has no measure {quoted(missing[0])}; --value takes {listed(held)}.")
    return replace(cells, frame=cells.frame.filter(pl.col(measure).is_in(list(values))))


def _summed_to(table: Table, cells: Cells, by: Sequence[str]) -> Cells:
    """Add up the segments that `by` does not tell apart."""
    columns = [column for column in map(table.require, by) if name_key(column) != "measure"]
    if outside := [column for column in columns if column not in cells.names]:
        raise DataError(
            f"{table.name}: {outside[0]} is not a segment; --by takes {listed(cells.names[:-1]) or 'none'}."
        )
    names = [*dict.fromkeys(columns), "measure"]
    if dropped := [name for name in cells.names if name not in names]:
        note(f"Summed over {listed(dropped)}, which --by does not name.")
    keys = [pl.col(cells.keys[cells.names.index(name)]).alias(f"key_{index}") for index, name in enumerate(names)]
    amount = pl.col("amount")
    frame = cells.frame.group_by(*keys, "origin", "start", "end", "age", "valuation", maintain_order=True).agg(
        pl.when(~amount.has_nulls()).then(amount.sum())
    )
    return replace(cells, frame=frame, names=names)


def label_columns(triangle: pl.DataFrame) -> list[str]:
    """Return the names of the leading columns: the segments, then measure."""
    return triangle.columns[: triangle.columns.index(TRIANGLE_COLUMNS[0]) + 1]


def wide(triangle: pl.DataFrame, values: str = "cumulative") -> pl.DataFrame:
    """Pivot the table to a row an origin and a column an age."""
    index = [*label_columns(triangle), "origin"]
    ages = triangle["age"].unique().sort()
    return triangle.pivot("age", on_columns=ages, index=index, values=values, maintain_order=True)


def link_ratios(triangle: pl.DataFrame) -> pl.DataFrame:
    """Return the link ratios as a wide table, each under its earlier age; blank where that cell is 0."""
    cumulative = pl.col("cumulative")
    following = cumulative.shift(-1).over(*label_columns(triangle), "origin")
    ratios = wide(triangle.with_columns(ratio=pl.when(cumulative != 0).then(following / cumulative)), "ratio")
    return ratios.drop(ratios.columns[-1])
