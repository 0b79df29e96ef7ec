"""Reading the tables of the Oasis Loss Modelling Framework, in its present layout (ORD) and its older one.

They give each loss several times, as a mean and as samples, and those rows must not be added up.
"""

import re

import polars as pl

from perilkit.errors import DataError, UsageError
from perilkit.messages import counted, listed, note, phrase, warn
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.treaties.losses.columns import CALENDAR_YEARS, check_amounts, column_called, columns_called, first_found
from perilkit.treaties.losses.layouts import LossRequest, Samples, loss_column, part_columns, unknown_columns
from perilkit.treaties.losses.occurrences import with_repeats_labelled
from perilkit.treaties.losses.views import View
from perilkit.treaties.losses.weights import years_of_equal_weight

_MEAN_SAMPLE = -1  # the SampleId of the mean loss
_ANALYTICAL, _SAMPLED = 1, 2  # values of SampleType
_OCCURRENCE_CURVES = ("1", "oep")  # values of EPType
# The values of EPCalc, and of the older tables' type, from the most complete to the least.
_METHODS = {"2": "full uncertainty", "3": "the mean of the samples' curves", "4": "sample mean", "1": "mean damage"}
_TIME_COLUMNS = ("Year, occ year", "Month, occ month", "Day, occ day", "Hour, occ hour", "Minute, occ minute")
_PERIOD_TABLES = "its period loss table (splt, mplt or pltcalc)"


def moment_type_column(table: Table) -> str | None:
    """Find the column that tells analytical moments from sampled ones. The older tables call it `type`."""
    return table.find("SampleType") or (table.find("type") if table.find("summary_id") else None)


def _sample_column(table: Table) -> str | None:
    """Find the column that numbers the samples, under Oasis's names or the plain one."""
    plain = column_called(table, "sample")
    if plain and table.sample()[plain].cast(pl.String).str.contains(r"[^-\d.\s]").any():
        plain = None
    return column_called(table, "SampleId, sidx") or plain


def _period_column(table: Table) -> str | None:
    return column_called(table, "Period, period no") or (table.find("year") if _sample_column(table) else None)


def is_period_table(table: Table, request: LossRequest) -> bool:
    """Tell whether the table gives each period's losses as a mean and as samples."""
    samples = _sample_column(table) or moment_type_column(table)
    if not samples or not (period := _period_column(table)):
        return False
    if column_called(table, "Period") and table.find("EventId"):
        return True
    if samples in map(table.find, request.by):
        return False
    # In a plain table, the column may only say which batch of a simulation each year came from.
    pairs = table.read({"year": (period, Kind.TEXT), "sample": (samples, Kind.TEXT)})
    return bool(table.find("SummaryId")) or pairs.n_unique(["year", "sample"]) > pairs["year"].n_unique()


def refuse_summaries(table: Table, segments: list[str | None], *, needs_years: bool) -> None:
    """Stop at a table that only summarises the losses, and name the one to use."""
    quantile = column_called(table, "Quantile, percentile")
    if quantile and quantile not in segments and _holds_quantiles(table, quantile):
        raise DataError(
            f"{table.name} gives each loss at several values of {quantile}, which can be neither added up nor "
            "averaged; use the sample or moment period loss table (splt or mplt) of the same run."
        )
    has_samples = _sample_column(table) or moment_type_column(table)
    has_years = _period_column(table) or first_found(table, "year", "date")
    if not has_samples or table.find("return_period") or (has_years and needs_years):
        return
    if not table.find("EventId") and table.find("SummaryId"):
        raise DataError(f"{table.name} has only Oasis's average annual loss; use {_PERIOD_TABLES}.")
    if has_years and not table.find("rate"):
        raise DataError(f"{table.name} has years already; give it to exceedance or reinsure as it is.")
    if needs_years or not table.find("rate"):
        or_rates = ", or perilkit simulate-storms --elt if it has rates" if table.find("rate") else ""
        raise DataError(f"{table.name} is an event loss table, without years; use {_PERIOD_TABLES}{or_rates}.")


def _holds_quantiles(table: Table, column: str) -> bool:
    """Tell quantiles of each loss from a column that only ranks the losses, and has a new value on most rows."""
    values = table.read({"value": (column, Kind.TEXT)})["value"]
    return bool(table.find("SummaryId")) or 1 < values.n_unique() <= len(values) / 2


def read_period_table(table: Table, request: LossRequest, view: View) -> tuple[Table, int | None]:
    """Turn a period loss table into a year-loss table, and return it with its number of years if that is known.

    Where the samples are read, each sample of a period is a year of its own.
    """
    wanted, others = _period_columns(table, request)
    period, column = wanted["__period__"][0], wanted["__sample__"][0]
    rows = view.rows_of(table.read(wanted | {name: (name, Kind.TEXT) for name in others} | dict(view.wanted)))
    table.refuse(rows.filter(pl.col("__sample__").is_null()), f"{column} is blank; export it again")
    check_amounts(table, rows, "__period__", period)
    first = int(rows["__period__"].to_numpy().min())
    if not column_called(table, "Period, period no") and (
        first == 0 or (first in CALENDAR_YEARS and rows["__period__"].max() in CALENDAR_YEARS)
    ):
        rows = rows.with_columns(pl.col("__period__") - first + 1)
    periods = request.years or _period_count(table, rows, wanted)
    last = periods or int(rows["__period__"].to_numpy().max())
    fault = f"{period} {{}} is not from 1 to {last:,}; give the number with --years"
    table.refuse(rows.filter(~pl.col("__period__").is_between(1, last)), fault, "__period__")
    if _sample_column(table):
        rows, draws = _chosen_samples(table.name, rows, column, request.samples)
    else:
        rows, draws = _chosen_moments(table, rows, request.samples), 1
    if draws > 1 and not periods:
        warn(
            phrase(
                "{name} is taken to have {last:,} periods; if there were more, give their number with --years.",
                name=table.name,
                last=last,
            )
        )
    time_aliases = [alias for alias in wanted if alias.startswith("__time ")]
    rows = rows.sort("__period__", *time_aliases, maintain_order=True)
    draw = pl.col("__sample__") - 1 if draws > 1 else pl.lit(0)
    columns = [(pl.col("__period__") + draw * last).cast(pl.Int64).alias("year")]
    if "__event__" in wanted:
        parts = [*(["__line__"] if "__line__" in wanted else []), *request.by, *others]
        rows, columns = _with_repeats(rows, time_aliases, parts), [*columns, pl.col("__event__").alias("event")]
    columns += [pl.col(name) for name in dict.fromkeys([*request.values, *request.by, *others])]
    if "__line__" in wanted and "line" not in request.by and rows["__line__"].n_unique() > 1:
        columns.append(pl.col("__line__").alias("line"))
    if "__weight__" in wanted and rows["__weight__"].n_unique() > 1:
        columns.append((pl.col("__weight__") / draws).alias(wanted["__weight__"][0]))
    return table.subset(rows.select(*columns, ROW)), last * draws if periods or draws > 1 else None


def _period_columns(table: Table, request: LossRequest) -> tuple[dict[str, tuple[str, Kind]], list[str]]:
    """Return the columns to read, by working name, and then any that Oasis does not write and that are passed on."""
    period, event = _period_column(table), first_found(table, "EventId", "event")
    summary = first_found(table, "SummaryId", "line")
    for role, own in {"year": period, "event": event, "event_id": event}.items():
        if role in table.options.columns and table.find(role) != own:
            raise UsageError(f"{table.name} is an Oasis period loss table, whose {role} is {own}; drop --col {role}.")
    times = [name for names in _TIME_COLUMNS if (name := column_called(table, names)) and name != period]
    numbers = {"__period__": period, "__weight__": table.find("year_weight")}
    numbers["__sample__"] = _sample_column(table) or moment_type_column(table)
    numbers |= {f"__time {name}__": name for name in times}
    if clash := [name for name in (*request.by, *request.values) if table.find(name) in set(numbers.values()) - {None}]:
        raise UsageError(f"{clash[0]} is neither a loss nor a segment of an Oasis table; see --samples and SummaryId.")
    wanted = {alias: (name, Kind.NUMBER) for alias, name in numbers.items() if name}
    wanted |= {alias: (name, Kind.TEXT) for alias, name in (("__event__", event), ("__line__", summary)) if name}
    wanted |= {name: (table.require(name), Kind.TEXT) for name in request.by}
    wanted |= {name: (loss_column(table, name), Kind.NUMBER) for name in request.values}
    read = [name for name, _ in wanted.values()]
    others = [*part_columns(table), *columns_called(table, "peril, date, event date"), *unknown_columns(table, read)]
    return wanted, [name for name in dict.fromkeys(others) if name not in read and name not in wanted]


def _with_repeats(rows: pl.DataFrame, times: list[str], parts: list[str]) -> pl.DataFrame:
    """Label apart an event that recurs within a period, at another time or with the same parts again."""
    event = ["__period__", "__event__", "__sample__"]
    rows = rows.with_columns(__again__=pl.int_range(pl.len()).over(*event, *times, *dict.fromkeys(parts)))
    repeat = pl.struct(*times, "__again__").rank("dense").over(event)
    if rows.n_unique([*event, *times, "__again__"]) == rows.n_unique(event):
        return rows
    return rows.with_columns(__event__=with_repeats_labelled("__event__", repeat))


def _period_count(table: Table, rows: pl.DataFrame, wanted: dict[str, tuple[str, Kind]]) -> int | None:
    """Work out the number of periods from their weight, if they all have the same."""
    if "__weight__" in wanted and rows["__weight__"].n_unique() == 1:
        weight = rows["__weight__"][0]
        if weight and 0 < weight <= 1:
            last = int(rows["__period__"].to_numpy().max())
            return years_of_equal_weight(table.name, wanted["__weight__"][0], weight, last)
    elif "__weight__" in wanted or not column_called(table, "Period"):
        return None
    raise DataError(f"{table.name} leaves out the periods without a loss; give the number of periods with --years.")


def _chosen_samples(name: str, rows: pl.DataFrame, column: str, samples: Samples | None) -> tuple[pl.DataFrame, int]:
    """Keep the mean losses or the sampled ones, and return them with the number of samples a period."""
    means = rows.filter(__sample__=_MEAN_SAMPLE)
    if means.height and samples in (None, "mean"):
        note(f"{name}: only the mean losses are read ({column} -1); --samples all reads the sampled ones.")
        return means, 1
    # Oasis counts its samples from 1, and others may from 0.
    rows = rows.filter(pl.col("__sample__") >= (1 if means.height else 0))
    if samples == "mean" or rows.is_empty():
        raise DataError(f"{name} has no rows for --samples {samples}; choose the other.")
    if rows["__sample__"].min() == 0:
        rows = rows.with_columns(pl.col("__sample__") + 1)
    highest, present = int(rows["__sample__"].to_numpy().max()), rows["__sample__"].n_unique()
    if isinstance(samples, int) and samples < highest:
        raise DataError(f"{name} has {highest:,} samples or more, not --samples {samples}; raise it.")
    if not isinstance(samples, int) and present < highest:
        warn(
            phrase(
                "{name} has losses in {present:,} of the samples 1 to {highest:,}, and the others count as empty; "
                "if the run had more, give their number with --samples N.",
                name=name,
                present=present,
                highest=highest,
            )
        )
    draws = samples if isinstance(samples, int) else highest
    note(f"{name}: only the sampled losses are read, as {draws:,} for each period.")
    return rows, draws


def _chosen_moments(table: Table, rows: pl.DataFrame, samples: Samples | None) -> pl.DataFrame:
    """Keep a moment table's analytical means, or the means of its samples."""
    column = moment_type_column(table)
    if isinstance(samples, int):
        raise UsageError(f"{table.name} holds means and no samples; give --samples {samples} the splt of the run.")
    is_analytical = samples == "mean" or (samples is None and (rows["__sample__"] == _ANALYTICAL).any())
    if (kept := rows.filter(__sample__=_ANALYTICAL if is_analytical else _SAMPLED)).is_empty():
        raise DataError(f"{table.name} has no rows for --samples {samples or 'all'}; choose the other.")
    if is_analytical:
        note(f"{table.name}: only the mean losses are read ({column} 1), without their spread; the splt has that.")
    else:
        spread = column_called(table, "SDLoss, standard deviation") or phrase("their spread")
        warn(
            phrase(
                "{name} holds no samples: {column} 2 is their mean, and {spread} is left out, "
                "so tails and layers come out too low; use the sample period loss table (splt) of the same run.",
                name=table.name,
                column=column,
                spread=spread,
            )
        )
    return kept


def chosen_event_rows(table: Table, rows: pl.DataFrame) -> pl.DataFrame:
    """Keep an event loss table's sampled moments if they vary, and otherwise its analytical ones."""
    sampled = rows.filter(SampleType=_SAMPLED)
    has_spread = "std_dev" in rows.columns and (sampled["std_dev"] > 0).any()
    chosen = _SAMPLED if has_spread or sampled.height == rows.height else _ANALYTICAL
    note(f"{table.name}: only the rows of {moment_type_column(table)} {chosen} are read.")
    return rows.filter(SampleType=chosen)


def curve_columns(table: Table) -> dict[str, str]:
    """Find an exceedance table's columns for the kind of curve and for its method, by their present names."""
    found = {"EPType": table.find("EPType"), "EPCalc": table.find("EPCalc") or moment_type_column(table)}
    return {alias: name for alias, name in found.items() if name}


def occurrence_curve_rows(table: Table, rows: pl.DataFrame, method: str | None) -> pl.DataFrame:
    """Keep an exceedance table's occurrence curve, by the `method` chosen or else the most complete one."""
    names = curve_columns(table)
    if "EPType" in names:
        rows = rows.filter(pl.col("EPType").str.to_lowercase().is_in(_OCCURRENCE_CURVES))
        if rows.is_empty():
            raise DataError(f"{table.name} has no occurrence curve ({names['EPType']} 1 or OEP); export one.")
        note(f"{table.name}: only the occurrence curve is read ({names['EPType']} {rows['EPType'][0]}).")
    elif re.search(r"leccalc.*_aep\.", table.name):
        raise DataError(f"{table.name} is a curve of yearly totals; use the leccalc table that ends in _oep.")
    if "EPCalc" not in names:
        return rows
    present = rows["EPCalc"].drop_nulls().unique().sort().to_list()
    if method and method not in present:
        raise UsageError(f"--view: {table.name} has no {names['EPCalc']} {method}; it has {listed(present)}.")
    method = method or next(each for each in (*_METHODS, *present) if each in present)
    in_words = _METHODS.get(method, "its own") if table.find("EPCalc") or method == "1" else "sampled"
    others = f", of {counted(len(present), 'method')} (--view)" if len(present) > 1 else ""
    note(f"{table.name}: the curve read is {names['EPCalc']} {method}, {in_words}{others}.")
    return rows.filter(EPCalc=method)
