"""What each column of a table of losses is, under the names that Oasis, RMS, Verisk, OpenQuake and eltr give it.

A column says which occurrence a row belongs to, or which part of its loss the row holds, or which view of that loss;
or it holds an amount. Parts are added up, and views never are. Any other column that splits the rows is named.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Literal

import polars as pl

from perilkit.book.units import keep_unit
from perilkit.errors import DataError
from perilkit.messages import listed, phrase, warn
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.tables.roles import names_a_place, role_key
from perilkit.treaties.losses.columns import (
    CATALOGUE,
    DATE,
    RATE,
    RISK,
    SUM_INSURED,
    WEIGHT,
    by_column,
    column_called,
    columns_called,
    first_found,
    value_column,
)

Samples = Literal["mean", "all"] | int
ViewChoice = Sequence[str] | Mapping[str, float]  # names to show side by side, or their weights in a blend
MONTH, DAY, CLOCK, TIME_OF_DATE = "__month__", "__day__", "__clock__", "__time_of_date__"

_ROLES = {
    "event": (("event", "event_id"), Kind.TEXT),
    DATE: (("date", "event_date", "loss_date", "start"), Kind.DATE),
    "recurring": (("recurring",), Kind.TEXT),
    "peril": (("peril",), Kind.TEXT),
    WEIGHT: (("year_weight",), Kind.NUMBER),
    RATE: (("rate",), Kind.TEXT),
    "line": (("line",), Kind.TEXT),
    RISK: (("risk_id", "policy_id", "claim_id"), Kind.TEXT),
    SUM_INSURED: (("sum_insured",), Kind.NUMBER),
}
_ALWAYS_READ = ("event", DATE, "recurring", "peril", WEIGHT, RATE)
_TIMES = {
    MONTH: "month, occ month, event month, mois",
    DAY: "day, day of year, doy, julian day, day id, occ day, event day, jour",
    CLOCK: "hour, loss time, event time, time, heure, heure sinistre, heure survenance",
}
_PARTS = (
    "line, summary id, loss type, coverage, cover, garantie, zone, region, state, county, country, pays, area, cresta, "
    "department, departement, portfolio, segment, occupancy, agg id, account, sub peril, peril set code, "
    "exposure attribute, location, asset id, taxonomy"
)
_VIEWS = "perspective, perspective code, persp code, financial perspective, catalog type code, rlz id, rlz"
# Names that some tables give to views, and others to perils or parts.
_PERHAPS_VIEWS = (
    "model, modele, model name, vendor, provider, scenario, analysis, analysis id, analysis name, anls id, version, "
    "model version, run, run id, basis, ses id, realization, member, climate, rate set, event set, catalog, catalogue"
)
_AMOUNT_WORDS = ("loss", "ceded", "premium", "exposure", "stddev", "deviation", "variance", "expvalue", "windowstart")
_SPREADS = "variance, StdDevI, StdDevC, sdevi, sdevc, gross sd, ground up sd"
_AMOUNTS = f"net, mean, exp, gross, paid, incurred, {_SPREADS}"


@dataclass(frozen=True)
class LossRequest:
    """What a command wants of a year-loss table.

    Parameters
    ----------
    values, by
        The columns of amounts and of segments. In a block, `value_column` and `by_column` name them.
    roles
        Which of line, RISK and SUM_INSURED to read.
    carry
        Keep every other column too.
    years
        How many years the table stands for, those without a row included.
    samples, views
        Which of several samples or views of the loss to read.
    as_of
        Later rows are kept, but have no say in how the others are grouped into events.
    has_hours_clause
        Read the time of day too, and leave long events for the clause to cut up.
    is_history
        The user has said that the years are those observed, so a rate beside them is no reason to stop.
    """

    values: Sequence[str] = ("loss",)
    by: Sequence[str] = ()
    roles: Collection[str] = ()
    carry: bool = False
    years: int | None = None
    samples: Samples | None = None
    views: ViewChoice = ()
    as_of: date | None = None
    has_hours_clause: bool = False
    is_history: bool = False


class Layout:
    """The columns of one year-loss table. `wanted` has those to read: by working name, their own name and kind."""

    def __init__(self, table: Table, request: LossRequest) -> None:
        self.table, self.has_risks = table, risk_column(table) is not None
        self.wanted = {
            value_column(number): (loss_column(table, name), Kind.NUMBER) for number, name in enumerate(request.values)
        }
        is_typed = all(source.format in ("parquet", "arrow") for source in table.sources)
        for alias in (*_ALWAYS_READ, *request.roles):
            spellings, kind = _ROLES[alias]
            if found := first_found(table, *spellings):
                self.wanted[alias] = found, Kind.CARRIED if is_typed and alias in ("event", "recurring") else kind
        if year := self._year_column():
            is_whole = is_typed and len(table.sources) == 1 and table.sample().schema[year].is_integer()
            self.wanted["year"] = year, Kind.CARRIED if is_whole else Kind.NUMBER
        self.wanted |= self._time_columns(request.has_hours_clause)
        if catalogue := column_called(table, "model code, model id, peril code"):
            self.wanted[CATALOGUE] = catalogue, Kind.TEXT
        for alias in ("peril", CATALOGUE):
            if self.name_of(alias) == table.find("line"):  # the user has called it a part
                self.wanted.pop(alias, None)
        self.wanted |= {by_column(n): (table.require(name), Kind.TEXT) for n, name in enumerate(request.by)}

    def name_of(self, alias: str) -> str | None:
        """Return the table's own name for a column that is read."""
        return self.wanted[alias][0] if alias in self.wanted else None

    def _year_column(self) -> str | None:
        """Find the simulated or calendar year, which only a table with dates may lack."""
        table = self.table
        # Beside a weighted period, Year is only a part of the event's date.
        period = column_called(table, "period, period id") if WEIGHT in self.wanted else None
        if period and "year" not in table.options.columns:
            return period
        if table.find("year"):
            return table.require("year")
        if DATE in self.wanted:
            return None
        if RATE in self.wanted:
            raise DataError(
                f"{table.name} has rates but no years; turn it into years with perilkit simulate-storms --elt."
            )
        if table.find("return_period"):
            raise DataError(f"{table.name} is a curve; turn it into years with perilkit simulate-storms --curve.")
        return table.require("year")

    def _time_columns(self, has_hours_clause: bool) -> dict[str, tuple[str, Kind]]:
        found = {alias: name for alias, names in _TIMES.items() if (name := column_called(self.table, names))}
        if dates := self.name_of(DATE):
            clock = {CLOCK: (found[CLOCK], Kind.TEXT)} if CLOCK in found else {}
            return clock | {TIME_OF_DATE: (dates, Kind.TIME)} if has_hours_clause else {}
        if DAY not in found:
            found.pop(CLOCK, None)
        return {alias: (name, Kind.TEXT) for alias, name in found.items()}

    @cached_property
    def has_lines_or_risks(self) -> bool:
        return bool(self.table.find("line")) or self.has_risks

    @cached_property
    def parts(self) -> list[str]:
        """The columns that divide an event's loss into parts."""
        segments = [name for alias, (name, _) in self.wanted.items() if alias.startswith("__by")]
        return list(dict.fromkeys([*part_columns(self.table), *segments]))

    @cached_property
    def unknown(self) -> list[str]:
        return unknown_columns(self.table, [name for name, _ in self.wanted.values()])

    def warn_of_unused_columns(self, *, has_stated_years: bool) -> None:
        """Name the columns which show that the table leaves something out."""
        table = self.table
        spreads = [name for name in table.columns if table.plays(name, "std_dev")] + columns_called(table, _SPREADS)
        if spreads := [name for name in spreads if name not in map(self.name_of, self.wanted)]:
            warn(
                phrase(
                    "{name}: each loss is taken as certain, without its {spreads}, "
                    "so tails and layers may come out too low; export sampled losses for those.",
                    name=table.name,
                    spreads=listed(spreads),
                )
            )
        if not has_stated_years and column_called(table, "rup id"):
            warn(
                phrase(
                    "{name}: OpenQuake's year may count within each event set; give the effective time as --years.",
                    name=table.name,
                )
            )

    def name_added_columns(self, rows: pl.DataFrame) -> None:
        """Warn of unknown columns that tell apart rows which are added up. `rows` has ROW, year and `occurrence`."""
        if rows.is_empty():
            return
        parts = [name for name in (*self.parts, self.name_of("peril")) if name]
        cells = labels_of_rows(self.table, [*parts, *self.unknown], rows)
        part_aliases, aliases = label_aliases(parts), label_aliases(self.unknown)
        has_events = "event" in self.wanted
        keys = ["occurrence" if has_events else "year", *part_aliases.values()]
        doubtful = [] if self.has_risks else perhaps_views(self.table)
        splitting = [
            name
            for name, alias in aliases.items()
            if (name in doubtful and _varies_within(cells, ["year"], alias))
            or (has_events and _varies_within(cells, keys, alias))
            or repeats_every_key(cells, keys if not has_events else ["year"], alias)
        ]
        warn_of_added_rows(self.table.name, cells, splitting)


def warn_of_added_rows(name: str, rows: pl.DataFrame, columns: Sequence[str]) -> None:
    """Warn that rows which differ in these columns, if there are any, are added up. `rows` has their labels."""
    labels = {
        column: rows[alias].drop_nulls().unique(maintain_order=True) for column, alias in label_aliases(columns).items()
    }
    if columns := sorted(columns, key=lambda column: len(labels[column])):
        first = columns[0]
        warn(
            phrase(
                "{name}: rows that differ in {columns} are added up ({labels}). If they are alternative views of one "
                "loss, give --col view={column}; if parts of it, --col line={column}.",
                name=name,
                columns=listed(columns, 3),
                labels=listed(labels[first], 3),
                column=first,
            )
        )


def loss_column(table: Table, name: str) -> str:
    """Return the column of losses that a name stands for. They stay in any unit that its heading states."""
    column = _loss_column(table, name)
    keep_unit(table, column)
    return column


def _loss_column(table: Table, name: str) -> str:
    """Find a column of losses. Oasis's older tables and eltr's call theirs `mean`."""
    is_mean = name == "loss" and not table.find("loss") and table.find("mean")
    return table.require("mean" if is_mean else name, "--value")


def risk_column(table: Table) -> str | None:
    """Find the column that makes the rows claims or risks, of which an event has many."""
    return next(filter(None, map(table.find, _ROLES[RISK][0])), None)


def part_columns(table: Table) -> list[str]:
    """Return the columns whose rows are parts of one loss: lines, covers, places and risks."""
    roles = [table.find("line"), risk_column(table)]
    named = [*columns_called(table, _PARTS), *filter(names_a_place, table.columns)]
    return [name for name in dict.fromkeys([*roles, *named]) if name and name not in view_columns(table)]


def view_columns(table: Table) -> list[str]:
    """Return the columns whose rows are alternatives to each other, unless the user has called them lines."""
    names = f"{_VIEWS}, stat" if table.find("return_period") else _VIEWS  # a curve's mean and quantiles
    found = [view] if (view := table.find("view")) else columns_called(table, names)
    return [name for name in found if "line" not in table.options.columns or name != table.find("line")]


def perhaps_views(table: Table) -> list[str]:
    return columns_called(table, _PERHAPS_VIEWS)


def unknown_columns(table: Table, read: Collection[str]) -> list[str]:
    """Return the columns that are neither read, nor parts, views or amounts. R leaves its row numbers unnamed."""
    known = {*read, *part_columns(table), *view_columns(table), *columns_called(table, _AMOUNTS)}
    known |= {
        name for role in ("std_dev", "max_loss", "sum_insured") for name in table.columns if table.plays(name, role)
    }
    return [
        name
        for name in table.columns
        if name not in known and not _names_an_amount(role_key(name)) and role_key(name) not in ("", "column1")
    ]


def _names_an_amount(key: str) -> bool:
    return any(word in key for word in _AMOUNT_WORDS) and not key.endswith(("type", "basis", "view", "id", "code"))


def label_aliases(names: Sequence[str]) -> dict[str, str]:
    """Return the working name of each column of labels."""
    return {name: f"__label {name}__" for name in names}


def labels_of_rows(table: Table, names: Sequence[str], rows: pl.DataFrame) -> pl.DataFrame:
    """Add to rows of the table the text of some more of its columns, under their `label_aliases`."""
    wanted = {alias: (name, Kind.TEXT) for name, alias in label_aliases(names).items()}
    if not wanted:
        return rows
    is_wanted = pl.col(ROW).is_between(rows[ROW].min(), rows[ROW].max())
    labels = pl.concat(table.map_batches(wanted, lambda batch: batch.filter(is_wanted)))
    return rows.join(labels, ROW, maintain_order="left")


def _varies_within(rows: pl.DataFrame, keys: Sequence[str], column: str) -> bool:
    return rows.n_unique([*keys, column]) > rows.n_unique(keys)


def repeats_every_key(rows: pl.DataFrame, keys: Sequence[str], column: str) -> bool:
    """Tell whether each of a column's several values has all of several keys, as whole tables one below another do."""
    values, key_count = rows[column].n_unique(), rows.n_unique(keys)
    return values > 1 and key_count > 1 and rows.n_unique([*keys, column]) == values * key_count
