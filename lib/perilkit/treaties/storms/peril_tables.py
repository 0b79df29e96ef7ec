"""Reading cost curves and event loss tables. A `peril` column splits either into independent perils."""

from collections.abc import Iterator, Mapping

import polars as pl

from perilkit.book.event_weights import as_yearly_rates, rate_column, warn_of_weights
from perilkit.errors import DataError
from perilkit.messages import counted, listed, note, phrase, quoted, warn
from perilkit.settings import Settings
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.tables.roles import role_key
from perilkit.treaties.losses import oasis
from perilkit.treaties.losses.columns import check_amounts, column_called, first_found
from perilkit.treaties.losses.layouts import (
    label_aliases,
    labels_of_rows,
    loss_column,
    part_columns,
    perhaps_views,
    repeats_every_key,
    unknown_columns,
    view_columns,
    warn_of_added_rows,
)
from perilkit.treaties.losses.views import one_view
from perilkit.treaties.storms.catalogues import Catalogue, events_and_line_shares

# The independent and the correlated part of a standard deviation, as RMS and eltr name them.
_INDEPENDENT = "StdDevI, sdi, sdevi, standard deviation i, std dev independent, independent std dev"
_CORRELATED = "StdDevC, sdc, sdevc, standard deviation c, std dev correlated, correlated std dev"
_VARIANCE = "variance, loss variance, variance loss"
_PART = "__part__"  # equal for the rows of one event that hold the same part of its loss


def check_labels(table: Table, rows: pl.DataFrame) -> None:
    """Stop at a loss whose peril or line is blank."""
    for role in {"peril", "line"}.intersection(rows.columns):
        table.refuse(rows.filter(pl.col(role).is_null() & (pl.col("loss") > 0)), f"the {role} is blank; name it")


def by_peril(table: Table, rows: pl.DataFrame) -> Iterator[tuple[str | None, pl.DataFrame]]:
    """Yield the rows of each peril that has some loss, under None if the table names no peril."""
    if not (rows["loss"] > 0).any():
        raise DataError(f"{table.name} has no loss above 0; check the column, or name another with --value.")
    event = "key" if "key" in rows.columns else "event"
    if {"peril", event} <= set(rows.columns):
        perils = rows.drop_nulls(event).group_by(event).agg(pl.col("peril").n_unique())["peril"]
        if mixed := int((perils > 1).sum()):
            warn(
                phrase(
                    "{name}: perils are drawn independently, though they share {events}; "
                    "add each such event's rows up to keep it whole.",
                    name=table.name,
                    events=counted(mixed, "event"),
                )
            )
    parts = rows.partition_by("peril", as_dict=True) if "peril" in rows.columns else {(None,): rows}
    for (peril,), part in parts.items():
        if (part["loss"] > 0).any():
            yield peril, part


def _read_losses(
    table: Table, columns: Mapping[str, tuple[str, Kind]], view_name: str | None, called: str
) -> tuple[pl.DataFrame, set[str]]:
    """Read one view's rows: these `columns`, with `loss` among them, and their labels. Return the names read too."""
    wanted, loss = dict(columns), columns["loss"][0]
    for alias, roles in {"event": ("event", "event_id"), "line": ("line", "SummaryId"), "peril": ("peril",)}.items():
        if found := first_found(table, *roles):
            wanted[alias] = found, Kind.TEXT
    if "peril" in wanted and wanted["peril"] == wanted.get("line"):
        del wanted["peril"]
    view = one_view(table, view_name, f"choose one with {called}")
    rows = view.rows_of(table.read(wanted | dict(view.wanted)))
    if "line" in wanted and wanted["line"][0] == table.find("SummaryId") and rows["line"].n_unique() == 1:
        rows = rows.drop("line")
    check_amounts(table, rows, "loss", loss)
    check_labels(table, rows)
    return rows, {name for name, _ in wanted.values()}


def _optional_text(terms: Settings, key: str) -> str | None:
    return terms.text(key) if key in terms else None


def read_points(table: Table, terms: Settings) -> dict[str | None, dict[str | None, pl.DataFrame]]:
    """Read the points of each peril's curve on each line.

    They are `return_period`, rising, and the mean `loss` of the storms that share it.
    """
    period, view = table.require("return_period"), _optional_text(terms, "view")
    occurrence_losses = None if table.find("loss") else column_called(table, "oep, loss oep value")
    loss = loss_column(table, _optional_text(terms, "value") or occurrence_losses or "loss")
    columns = {"loss": (loss, Kind.NUMBER), "return_period": (period, Kind.NUMBER)}
    columns |= {alias: (name, Kind.TEXT) for alias, name in oasis.curve_columns(table).items()}
    method = view if "EPCalc" in columns and not view_columns(table) else None
    rows, used = _read_losses(table, columns, None if method else view, terms.called("view"))
    rows = _with_parts_as_lines(table, oasis.occurrence_curve_rows(table, rows, method), used)
    is_bad = pl.col("return_period").fill_null(0) <= 0
    table.refuse(rows.filter(is_bad), f"{period} is {{}}; give a number of years above 0", "return_period")
    curves: dict[str | None, dict[str | None, pl.DataFrame]] = {}
    for peril, part in by_peril(table, rows):
        lines = part.partition_by("line", as_dict=True) if "line" in rows.columns else {(None,): part}
        curves[peril] = {line: _averaged_by_period(table, points) for (line,), points in lines.items()}
    return curves


def _with_parts_as_lines(table: Table, rows: pl.DataFrame, used: set[str]) -> pl.DataFrame:
    """Where a column gives a whole curve for each of its values, make those of parts lines, and stop at any other."""
    keys = [name for name in ("return_period", "peril", "line", "event") if name in rows.columns]
    if rows.n_unique(keys) == rows.height:
        return rows
    parts = [name for name in part_columns(table) if name not in used]
    # The mean of Oasis's curves by sample is one of its own methods.
    unknown = [name for name in unknown_columns(table, used) if name != table.find("SampleId")]
    aliases = label_aliases([*parts, *unknown])
    rows = labels_of_rows(table, list(aliases), rows)
    if parts := [name for name in parts if rows.n_unique([*keys, aliases[name]]) > rows.n_unique(keys)]:
        labels = [*(["line"] if "line" in keys else []), *(aliases[name] for name in parts)]
        named = rows.with_columns(line=pl.concat_str(labels, separator=" ", ignore_nulls=True))
        if named.group_by("line").agg(pl.col("return_period").n_unique())["return_period"].to_numpy().min() > 1:
            note(f"{table.name}: each {listed(parts)} is a line, and the lines' losses move together and add up.")
            rows, keys = named, list(dict.fromkeys([*keys, "line"]))
    for name in unknown:
        if repeats_every_key(rows, keys, aliases[name]):
            raise DataError(
                f"{table.name} has a whole curve for each {name}; if they are parts of one loss give "
                f"--col line={name}, and if they are views of it, --col view={name} with --view."
            )
    if differing := [name for name in aliases if rows.n_unique([*keys, aliases[name]]) > rows.n_unique(keys)]:
        warn(
            phrase(
                "{name}: rows that differ in {differing} are one curve; --col line=NAME parts them.",
                name=table.name,
                differing=listed(differing, 3),
            )
        )
    return rows


def _averaged_by_period(table: Table, rows: pl.DataFrame) -> pl.DataFrame:
    """Average the losses that share a return period. `is_as_if` marks a table of named past storms."""
    is_as_if = "event" in rows.columns
    if is_as_if:
        is_twice = pl.col("event").is_not_null() & ~pl.col("event").is_first_distinct()
        _refuse_event(table, rows.filter(is_twice), "comes again; give one row a storm, with its whole cost")
    points = rows.group_by("return_period").agg(pl.col("loss").mean(), pl.col(ROW).first()).sort("return_period")
    if points.height < rows.height:
        (note if is_as_if else warn)(phrase("{name}: losses that share a return period are averaged.", name=table.name))
    if points.height < 2:
        raise DataError(f"{table.place(points[ROW][0])}: its curve has one return period; give two or more.")
    return points.with_columns(is_as_if=is_as_if)


def read_event_table(table: Table, terms: Settings) -> dict[str | None, Catalogue]:
    """Read an event loss table as a catalogue for each peril.

    The rows of one event are its parts, whose uncertainties move together but for what is given as independent.
    """
    oasis.refuse_summaries(table, [], needs_years=False)
    loss = loss_column(table, _optional_text(terms, "value") or "loss")
    numbers = {"rate": rate_column(table), **_spread_columns(table)}
    columns = {"loss": loss, **numbers, "SampleType": oasis.moment_type_column(table)}
    wanted = {alias: (name, Kind.NUMBER) for alias, name in columns.items() if name}
    if "independent" in numbers and (ids := column_called(table, "id")):
        wanted["event"] = ids, Kind.TEXT
    rows, used = _read_losses(table, wanted, _optional_text(terms, "view"), terms.called("view"))
    if "SampleType" in rows.columns:
        rows = oasis.chosen_event_rows(table, rows)
    if rows["rate"].is_null().all():
        raise DataError(
            f"{table.name} has no rates; fill {numbers['rate']}, or give its period loss table to exceedance."
        )
    for alias, name in numbers.items():
        check_amounts(table, rows, alias, name)
    rows = rows.with_columns(rate=as_yearly_rates(table, numbers["rate"], rows["rate"]))
    if "independent" in numbers:
        independent, correlated = numbers["independent"], numbers["correlated"]
        note(f"{table.name}: an event's standard deviation is the sum of {independent}, {correlated}.")
        rows = rows.with_columns(std_dev=pl.col("independent") + pl.col("correlated"))
    elif "variance" in numbers:
        note(f"{table.name}: an event's standard deviation is the square root of {numbers['variance']}.")
        rows = rows.with_columns(std_dev=pl.col("variance").sqrt())
    known = {*used, *part_columns(table)}
    if "std_dev" not in rows.columns and (others := [name for name in table.columns if name not in known]):
        note(
            f"{table.name}: each event costs its mean; if one of {listed(others)} is its standard deviation, "
            "as an amount, give --col std_dev=NAME."
        )
    warn_of_weights(table, numbers["rate"])
    _check_std_devs(table, rows)
    rows = _with_parts(table, rows, used)
    return {peril: _catalogue(table, part) for peril, part in by_peril(table, rows)}


def _spread_columns(table: Table) -> dict[str, str]:
    """Find an event's standard deviation, whole, in two parts or as a variance, and then its greatest loss."""
    whole, independent, correlated = (
        first_found(table, "std_dev"),
        *(column_called(table, names) for names in (_INDEPENDENT, _CORRELATED)),
    )
    if independent and correlated and not whole:
        found = {"independent": independent, "correlated": correlated}
    elif spread := whole or column_called(table, _VARIANCE):
        is_variance = "variance" in role_key(spread) or role_key(spread) == "var"
        found = {"variance" if is_variance else "std_dev": spread}
    else:
        return {}
    greatest = first_found(table, "max_loss") or (column_called(table, "exp") if "independent" in found else None)
    return found | ({"max_loss": greatest} if greatest else {})


def _with_parts(table: Table, rows: pl.DataFrame, used: set[str]) -> pl.DataFrame:
    """Add _PART, and name any unknown column that repeats the events or may hold views."""
    parts = [name for name in part_columns(table) if name not in used]
    unknown = unknown_columns(table, used)
    aliases = label_aliases([*parts, *unknown])
    rows = labels_of_rows(table, list(aliases), rows)
    keys = [*(["line"] if "line" in rows.columns else []), *(aliases[name] for name in parts)]
    rows = rows.with_columns((pl.struct(keys).rank("dense") if keys else pl.lit(0)).alias(_PART))
    keys = [_PART, *(name for name in ("event", "peril") if name in rows.columns)]
    if "event" in rows.columns:
        named = rows.drop_nulls("event")
        for name in sorted(unknown, key=lambda name: rows[aliases[name]].n_unique()):
            if named.n_unique([*keys, aliases[name]]) > named.n_unique(keys):
                remedy = f"give --col line={name} if they are parts of its loss, or --col view={name} with --view"
                is_again = ~pl.struct(keys).is_first_distinct()
                _refuse_event(table, named.filter(is_again), f"comes again, in rows that differ in {name}; {remedy}")
    repeated = [] if "event" in rows.columns else [n for n in unknown if repeats_every_key(rows, ["rate"], aliases[n])]
    doubtful = [name for name in perhaps_views(table) if name in unknown and rows[aliases[name]].n_unique() > 1]
    warn_of_added_rows(table.name, rows, list(dict.fromkeys([*doubtful, *repeated])))
    return rows.drop(aliases.values())


def _check_std_devs(table: Table, rows: pl.DataFrame) -> None:
    if "std_dev" not in rows.columns:
        return
    mean, std_dev = pl.col("loss"), pl.col("std_dev")
    table.refuse(rows.filter((mean == 0) & (std_dev > 0)), "a loss of 0 has a spread of {}; mend either", "std_dev")
    if "max_loss" in rows.columns:
        max_loss = pl.col("max_loss")
        is_low = (mean > max_loss) | ((mean == max_loss) & (std_dev > 0))
        table.refuse(rows.filter(is_low), "the greatest loss, {}, is not above the mean; mend either", "max_loss")
        if wide := rows.filter(std_dev**2 > mean * (max_loss - mean)).height:
            warn(
                phrase(
                    "{name}: in {rows} the spread is more than the greatest loss allows, and is cut.",
                    name=table.name,
                    rows=counted(wide, "row"),
                )
            )


def _catalogue(table: Table, rows: pl.DataFrame) -> Catalogue:
    has_ids = "event" in rows.columns
    own_key = pl.format("row {}", ROW)
    rows = rows.with_columns(key=pl.coalesce(pl.format("event {}", "event"), own_key) if has_ids else own_key)
    is_twice = ~pl.struct("key", _PART).is_first_distinct()
    _refuse_event(table, rows.filter(is_twice), "comes again; give one row an event, or one an event and line")
    differs = pl.col("rate") != pl.col("rate").first().over("key")
    _refuse_event(table, rows.filter(differs), "has another rate on an earlier row; give it one rate")
    events, lines, shares = events_and_line_shares(rows)
    if not events["rate"].sum():
        raise DataError(f"{table.place(rows[ROW][0])}: {quoted(rows['key'][0])} and the rest have no rate; give rates.")
    std_devs, max_losses = (
        events[name].to_numpy() if name in events.columns else None for name in ("std_dev", "max_loss")
    )
    ids = events["event"] if has_ids else None
    return Catalogue(lines, ids, events["rate"].to_numpy(), events["loss"].to_numpy(), shares, std_devs, max_losses)


def _refuse_event(table: Table, bad: pl.DataFrame, fault: str) -> None:
    if bad.height:
        table.refuse(bad, f"event {bad['event'][0]} {fault}")
