"""Reading a triangle laid out by the user: long or wide, cumulative or incremental."""

import math
import re
from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise

import polars as pl

from perilkit.errors import DataError, UsageError
from perilkit.messages import counted, in_all, listed, note, phrase, quoted, warn
from perilkit.reserving.triangles.cells import UNNAMED, Cells, Layout, combined, cut_at, refuse_blanks, refuse_repeats
from perilkit.reserving.triangles.labels import (
    AgeScale,
    age_in,
    age_scale,
    period_readings,
    periods_in,
    spacing,
    undated_order,
    whole_origins,
    whole_valuations,
    with_plain_labels,
)
from perilkit.reserving.triangles.measures import CASE_RESERVE, standard_measure
from perilkit.reserving.triangles.periods import GRAINS, Calendar, tick_of, ticks
from perilkit.reserving.triangles.triangle_table import without_float_noise
from perilkit.tables.dates import TIME_SUFFIX, day_number
from perilkit.tables.files import ROW, TypedFile
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.tables.roles import name_key
from perilkit.tables.values.time_zones import InTimeZone, MidnightCheck


def read_user_table(table: Table, layout: Layout, as_of: date | None) -> Cells:
    """Read the user's triangle into cumulative cells, up to `as_of`."""
    cells = cut_at(table, _place_labels(table, layout, *_read_labelled(table, layout)), as_of)
    by_file = _with_measures_by_file(table, cells)
    cells = by_file or cells
    refuse_repeats(table, cells)
    if layout.blank_as_zero and not layout.incremental:
        raise UsageError("--blank-as-zero is for increments; add --incremental.")
    if layout.incremental and by_file and CASE_RESERVE in cells.measures:
        note("--incremental does not apply to the case reserves, which are balances.")
        is_balance = pl.col(cells.keys[-1]) == CASE_RESERVE
        moves, balances = (replace(cells, frame=cells.frame.filter(rows)) for rows in (~is_balance, is_balance))
        return combined([_accumulated(table, moves, layout.blank_as_zero), balances])
    return _accumulated(table, cells, layout.blank_as_zero) if layout.incremental else cells


def refuse_missing_header(table: Table) -> None:
    """Stop if the headings of a wide triangle are really an origin and its amounts."""
    corner, *headings = table.columns
    if not re.search(r"\d", corner) or any(re.search(r"[^\W\d]", heading) for heading in headings):
        return
    below = next(iter(table.sample()[:, 0].cast(pl.String)), None) or ""
    if _are_neighbours(corner, below) and not _are_ages_or_dates(headings):
        raise DataError(
            f"{table.name} has no header: the row taken for one holds origin {corner} and its amounts; "
            "add a first line such as origin,1,2,3."
        )


def _are_neighbours(first: str, second: str) -> bool:
    """Tell whether two labels could be successive origins: periods that touch, two days, or numbers one apart."""
    one, other = (next(iter(period_readings(label, 12).values()), None) for label in (first, second))
    if one and other:
        are_days = one.start == one.end and other.start == other.end and one != other
        return are_days or timedelta(1) in (other.start - one.end, one.start - other.end)
    return first.isdecimal() and second.isdecimal() and abs(int(first) - int(second)) == 1


def _are_ages_or_dates(headings: list[str]) -> bool:
    """Tell headings from amounts: they are dates, or ages that step evenly or run in quarters from the first year."""
    ages = [age for heading in headings if (age := age_in(heading)) is not None]
    if len(ages) < len(headings):
        return all(period_readings(heading, 12) for heading in headings) and not all(map(day_number, headings))
    steps = {abs(later - earlier) for earlier, later in pairwise(ages)}
    is_even = len(steps) <= 1 and steps <= {grain.length for grain in GRAINS.values()}
    return is_even or (0 not in steps and ages[0] <= 12 and all(age % 3 == 0 for age in ages))


def _with_measures_by_file(table: Table, cells: Cells) -> Cells | None:
    """Where files named for paid and incurred hold the same cells, let each file's name be its measure."""
    if len(table.sources) < 2 or len(cells.measures) > 1:
        return None
    names = [standard_measure(source.name.rpartition("#")[2].rpartition("/")[2]) for source in table.sources]
    if None in names or len(set(names)) < 2:
        return None
    note(f"{table.name}: by their names, the files are read as {listed(names)}.")
    measure = table.file_number().replace_strict(dict(enumerate(names)), return_dtype=pl.String)
    return replace(cells, frame=cells.frame.with_columns(measure.alias(cells.keys[-1])))


def _with_local_days(table: Table, frame: pl.DataFrame) -> pl.DataFrame:
    """Treat labels with a time of day as any column of dates: move them to --time-zone, or check for its need."""
    timed = [name for name in ("origin", "label") if re.search(TIME_SUFFIX, frame[name][0])]
    if timed and (zone := table.options.time_zone):
        file = InTimeZone(TypedFile(table.name, frame.lazy().select(timed)), zone, table.options.date_order)
        return frame.with_columns(pl.concat(batch.frame for batch in file.batches(timed)).select(timed))
    check = MidnightCheck({name: {Kind.DATE} for name in timed})
    check.observe(frame)
    for text in check.warnings(table.name):
        warn(text)
    return frame


def _read_labelled(table: Table, layout: Layout) -> tuple[pl.DataFrame, list[str]]:
    """Read a long or wide table, whichever it is, into rows of keys, origin, label, amount and ROW.

    The origin and the development label are still text. The keys' names come second.
    """
    by = [table.require(name, "--by") for name in layout.by]
    origin = table.require(layout.origin, "--origin") if layout.origin else table.find("origin")
    development = table.require(layout.development, "--dev") if layout.development else table.find("development")
    across = [
        name
        for name in table.columns
        if name not in (*by, origin)
        and (age_in(name) is not None or period_readings(name, 12, table.options.day_numbers))
    ]
    if layout.development or not across or (development and origin and len(across) < 2):
        origin = origin or table.require("origin", "--origin, or pipe claims through perilkit triangle first")
        return _read_long(table, layout, by, origin, development or table.require("development", "--dev"))
    origin = origin or next((name for name in table.columns if name not in (*by, *across, *layout.beside)), across[0])
    return _read_wide(table, layout, by, origin, [name for name in across if name != origin])


def _read_long(
    table: Table, layout: Layout, by: list[str], origin: str, development: str
) -> tuple[pl.DataFrame, list[str]]:
    """Read a table with a row a cell. Each column of values becomes a measure."""
    names = list(layout.values) or [
        name for name in ("paid", "incurred") if table.find(name) and not table.find("values")
    ]
    columns = {name: table.require(name, "--value") for name in names or ["values"]}
    if not layout.incremental and any(name_key(column).startswith("increment") for column in columns.values()):
        raise UsageError(f"{table.name}: the values are called incremental; add --incremental.")
    wanted = {f"key_{index}": (name, Kind.TEXT) for index, name in enumerate(by)}
    wanted |= {"origin": (origin, Kind.TEXT), "label": (development, Kind.TEXT)}
    amounts = {f"amount_{index}": (column, Kind.NUMBER) for index, column in enumerate(columns.values())}
    frame = table.read(wanted | amounts)
    refuse_blanks(table, frame, "origin", origin)
    refuse_blanks(table, frame, "label", development)
    stacked = pl.concat(
        frame.select(*wanted, ROW, pl.lit(name).alias(f"key_{len(by)}"), amount=alias)
        for name, alias in zip(columns, amounts, strict=True)
    )
    return stacked, [*layout.by, "measure"]


def _read_wide(
    table: Table, layout: Layout, by: list[str], origin: str, across: list[str]
) -> tuple[pl.DataFrame, list[str]]:
    """Read a table with a row an origin, whose columns `across` are ages or valuations."""
    if layout.values:
        raise UsageError(f"{table.name} is a wide triangle, so --value has no column to name; drop it, or give --dev.")
    names = list(layout.by)
    if (measure := table.find("measure")) and not by:
        by = names = table.columns[: table.columns.index(measure)]
    keys = [*by, *([measure] if measure else [])]
    amid = table.columns[table.columns.index(across[0]) : table.columns.index(across[-1])]
    if strays := [name for name in amid if name not in (*keys, origin, *across) and not name.startswith("column_")]:
        raise DataError(f"{table.name}: column {quoted(strays[0])} stands among the ages but is none; rename it.")
    if ignored := [name for name in table.columns if name not in (*keys, origin, *across, *layout.beside)]:
        warn(
            phrase(
                "{name}: column {ignored} is no age or valuation, and was left out.",
                name=table.name,
                ignored=listed(ignored),
            )
        )
    wanted = {f"key_{index}": (name, Kind.TEXT) for index, name in enumerate(keys)} | {"origin": (origin, Kind.TEXT)}
    amounts = {f"amount_{index}": (name, Kind.NUMBER) for index, name in enumerate(across)}
    frame = table.read(wanted | amounts)
    # A pivot table ends with a row for blanks, and names each segment on its first row only.
    frame = frame.filter(
        pl.any_horizontal(pl.col(*amounts).is_not_null())
        | ~pl.col("origin").is_in(["(vide)", "(blank)"]).fill_null(False)
    )
    refuse_blanks(table, frame, "origin", origin)
    for index, name in enumerate([] if measure else by):
        refuse_blanks(table, frame, f"key_{index}", name)
    labels = dict(zip(amounts, across, strict=True))
    frame = frame.unpivot(list(amounts), index=[*wanted, ROW], variable_name="label", value_name="amount")
    frame = frame.with_columns(pl.col("label").replace_strict(labels)).sort(ROW, maintain_order=True)
    return frame if measure else frame.with_columns(pl.lit(UNNAMED).alias(f"key_{len(by)}")), [*names, "measure"]


def _place_labels(table: Table, layout: Layout, frame: pl.DataFrame, names: list[str]) -> Cells:
    """Give each cell an age and, where the labels allow, a date."""
    if not frame["amount"].count():
        raise DataError(f"{table.name} holds no amounts.")
    frame = with_plain_labels(_with_local_days(table, frame), "origin", "label")
    origin, label = pl.col("origin"), pl.col("label")
    origin_labels, labels = (frame[name].unique(maintain_order=True).to_list() for name in ("origin", "label"))
    # An event called 2024-11 is no month, though it takes one called 2024-13 to show it.
    are_events = bool(layout.origin and table.plays(table.find(layout.origin) or "", "event_id"))
    are_names = are_events and not all(period_readings(text, layout.year_end) for text in origin_labels)
    axes = [[] if are_names else origin_labels, labels]
    origin_periods, valuations = periods_in(table.name, axes, layout.year_end, table.options)
    if valuations and not origin_periods:
        raise DataError(
            f"{table.name}: development holds dates but origin {quoted(origin_labels[0])} is none; use ages."
        )
    if valuations and layout.age_unit:
        raise UsageError(f"{table.name} has valuations rather than ages, so --age-unit does not apply.")
    if not valuations:
        ages = {text: age_in(text) for text in labels}
        unread = frame.filter(label.is_in([text for text, age in ages.items() if age is None]))
        table.refuse(
            unread.unique(ROW, maintain_order=True), "{} is neither a whole age nor a date; correct it", "label"
        )
        frame = frame.with_columns(age=label.replace_strict(ages, return_dtype=pl.Int32))
    undated = {"end": pl.lit(None, pl.Int32), "valuation": pl.lit(None, pl.Date)}
    if not origin_periods:
        if layout.age_unit or layout.year_end != 12:
            raise UsageError(f"{table.name}: the origins are not dates, so --age-unit and --year-end do not apply.")
        ranks = {text: rank for rank, text in enumerate(undated_order(table.name, frame))}
        order = origin.replace_strict(ranks, return_dtype=pl.Int32)
        return Cells(frame.with_columns(start=order, **undated), names, None, AgeScale())

    origins, grain = whole_origins(origin_periods)
    valuations, calendar = (
        whole_valuations(table.name, valuations, origins, grain) if valuations else ({}, Calendar(grain.unit))
    )
    shown = {text: str(p.start) if p.start == p.end else text for text, p in origin_periods.items()}
    frame = frame.with_columns(
        origin.replace_strict(shown),
        start=origin.replace_strict(
            {t: tick_of(p.start, calendar.unit) for t, p in origins.items()}, return_dtype=pl.Int32
        ),
        end=origin.replace_strict(
            {t: tick_of(p.end, calendar.unit) for t, p in origins.items()}, return_dtype=pl.Int32
        ),
    )
    if valuations:
        frame = frame.with_columns(valuation=label.replace_strict({text: p.end for text, p in valuations.items()}))
        frame = frame.with_columns(age=ticks(pl.col("valuation"), calendar.unit) - pl.col("start") + 1)
        if (early := frame.filter(pl.col("age") < 1, pl.col("amount") != 0)).height:
            label_and_origin = f"valuation {early['label'][0]} is before origin {early['origin'][0]}"
            table.refuse(early, f"{label_and_origin}; check --origin and --dev")
        return Cells(frame.filter(pl.col("age") >= 1), names, calendar, AgeScale())
    scale = age_scale(frame.drop_nulls("amount"), grain, layout.age_unit)
    if scale is None:
        return Cells(frame.with_columns(**undated), names, None, AgeScale())
    valuation = calendar.valuation(pl.col("start") + scale.span(pl.col("age")) - 1)
    return Cells(frame.with_columns(valuation=valuation), names, calendar, scale)


def _every_age(cells: Cells) -> pl.DataFrame:
    """List the ages of a table of increments, with those at which no origin of a long one happens to have a row.

    Ages may also be uneven by design, as 6, 12, 24. The gaps are real where the ages step by whole origin periods, or
    where an origin stands in one on the last diagonal.
    """
    given = cells.frame.drop_nulls("amount")
    ages = given["age"].unique().sort()
    is_wide = cells.frame[ROW].n_unique() * len(cells.measures) < cells.frame.height
    if cells.calendar is None or is_wide or ages.len() < 2:
        return ages.to_frame()
    scale = cells.scale
    period = (given["end"][0] - given["start"][0] + 1) // scale.ticks
    step = math.gcd(spacing(ages), period)
    last = (pl.col("start") + scale.span(pl.col("age"))).max()
    reached = given.select(((last - pl.col("start")) // scale.ticks - scale.shift).unique()).to_series()
    stands_in_gap = any(age < ages[-1] and age not in ages for age in reached)
    if step != period and not (stands_in_gap and all((age - ages[0]) % step == 0 for age in reached)):
        return ages.to_frame()
    return pl.DataFrame({"age": range(ages[0], ages[-1] + 1, step)}, {"age": ages.dtype})


def _accumulated(table: Table, cells: Cells, blank_as_zero: bool) -> Cells:
    """Add increments up into cumulative amounts.

    An absent row is an increment of 0, and one from before the records is unknown. A blank could be either.
    """
    row_of = [*cells.keys, "start"]
    given = cells.frame.drop_nulls("amount")
    age, amount = pl.col("age"), pl.col("amount")
    grid = (
        given.group_by(*row_of, "origin", "end", maintain_order=True)
        .agg(oldest=age.max())
        .join(_every_age(cells), how="cross", maintain_order="left_right")
    )
    is_known, is_recorded = age <= pl.col("oldest"), pl.lit(True)
    tick = pl.col("start") + cells.scale.span(age) - 1
    if cells.calendar:
        first, last = given.select(first=tick.min(), last=tick.max()).row(0)
        is_known, is_recorded = tick <= last, tick >= first
    frame = grid.filter(is_known).join(
        cells.frame.select(*row_of, "age", "amount", ROW),
        on=[*row_of, "age"],
        how="left",
        nulls_equal=True,
        maintain_order="left",
    )
    is_absent = amount.is_null() & is_recorded
    blanks = frame.filter(is_absent, pl.col(ROW).is_not_null())
    if blanks.height and not blank_as_zero:
        raise DataError(
            f"{table.place(blanks[ROW][0])}: the increment at age {blanks['age'][0]} is blank"
            f"{in_all(blanks.height, 'cell')}; if nothing moved give --blank-as-zero, "
            "and if it is unknown remove the origin."
        )
    if absent := frame.select(is_absent.sum()).item():
        note(f"{table.name}: {counted(absent, 'cell')} without an amount taken as an increment of 0.")
    valuation = cells.calendar.valuation(tick) if cells.calendar else pl.lit(None, pl.Date)
    frame = frame.with_columns(amount=pl.when(is_absent).then(0.0).otherwise(amount), valuation=valuation)
    total = without_float_noise(amount.cum_sum().over(row_of), amount.abs().max().over(cells.keys))
    return replace(
        cells, frame=frame.with_columns(amount=pl.when(amount.is_null().cum_sum().over(row_of) == 0).then(total))
    )
