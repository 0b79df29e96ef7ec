"""Days that were stored as instants: 1 January in Paris becomes 2020-12-31T23:00:00Z, and would be read a day early.

`MidnightCheck` notices such a column, and `InTimeZone` shows a file's instants in the zone that the user names.
"""

from collections.abc import Iterator, Sequence
from datetime import time
from enum import Enum, auto

import polars as pl

from perilkit.errors import DataError
from perilkit.messages import muted, note, phrase, quoted
from perilkit.tables import dates
from perilkit.tables.files import ROW, Batch, File
from perilkit.tables.forms import DATE_KINDS, Kind, day_text, time_of_day
from perilkit.tables.options import DateOrder
from perilkit.tables.roles import columns_for_role, name_key, names_a_date

# West of Greenwich, a local midnight keeps its day in UTC. The zones with summer time come first.
_EASTERN_ZONES = (
    *("Europe/Paris", "Europe/London", "Europe/Athens", "Australia/Sydney", "Pacific/Auckland"),
    *("Africa/Lagos", "Africa/Johannesburg", "Europe/Moscow", "Indian/Reunion", "Asia/Kolkata", "Asia/Bangkok"),
    *("Asia/Singapore", "Asia/Tokyo", "Australia/Brisbane", "Pacific/Noumea"),
)
_MIDNIGHT_SHARE = 0.9  # a few records may have a true time of day
_SAMPLE_ROWS = 500  # of each batch
_DAY_KINDS = {Kind.DATE, Kind.PERIOD_START, Kind.PERIOD_END}
_WATCHED = {*DATE_KINDS, Kind.INFERRED, Kind.CARRIED}
_STATED_ZONE = r"(?i)\d[:h]\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[AP]M)?\s*(?:(Z|UTC)|([+-])(\d\d):?(\d\d)?)$"


def _times(column: pl.Series, order: DateOrder) -> pl.DataFrame:
    """Each value's time as `written` and in `utc`, and whether it `states_zone`. Null where it has no time of day."""
    column = column.alias("written")
    if isinstance(column.dtype, pl.Datetime):
        written = column.dt.replace_time_zone(None).dt.cast_time_unit("us")
        utc = column.dt.epoch("us").cast(pl.Datetime("us"))
        return written.to_frame().with_columns(utc=utc, states_zone=column.dtype.time_zone is not None)
    text = column.str.strip_chars()
    days = day_text(text.set(~text.str.contains(dates.TIME_SUFFIX).fill_null(False), None))
    found = {day: dates.readings(day) for day in days.drop_nulls().unique()}
    starts = {day: each.get(order, next(iter(each.values()))).start for day, each in found.items() if each}
    written = days.replace_strict(starts, default=None, return_dtype=pl.Date).cast(pl.Datetime("us")) + time_of_day(
        text
    )
    is_utc, sign, hours, minutes = text.str.extract_groups(_STATED_ZONE).struct.unnest()
    ahead = (hours.cast(pl.Int64) * 60 + minutes.cast(pl.Int64).fill_null(0)) * (sign + "1").cast(pl.Int64)
    utc = written - (ahead.fill_null(0) * 60_000_000).cast(pl.Duration("us"))
    return written.to_frame().with_columns(utc=utc, states_zone=is_utc.is_not_null() | sign.is_not_null())


def _orders(column: pl.Series) -> list[DateOrder]:
    """The orders of day and month that fit every value, or one of them if it makes no difference."""
    if column.dtype != pl.String:
        return ["year-first"]
    found = [each for day in day_text(column.alias("")).drop_nulls().unique() if (each := dates.readings(day))]
    orders = [order for order in dates.ORDERS if all(order in each for each in found)]
    return orders if any(len({each[order] for order in orders}) > 1 for each in found) else orders[:1]


def _local(utc: pl.Series, zone: str) -> pl.Series:
    return utc.dt.replace_time_zone("UTC").dt.convert_time_zone(zone)


def _are_midnights(times: pl.Series) -> bool:
    return (times.dt.time() == time()).sum() >= _MIDNIGHT_SHARE * times.count()


def _may_hold_times(column: pl.Series) -> bool:
    if column.dtype == pl.String:
        return bool(
            column.alias("")
            .drop_nulls()
            .gather_every(column.count() // _SAMPLE_ROWS + 1)
            .str.contains(dates.TIME_SUFFIX)
            .any()
        )
    return column.dtype == pl.Datetime


class MidnightCheck:
    """Watches the date columns of one file for local midnights stored as UTC."""

    def __init__(self, kinds: dict[str, set[Kind]]) -> None:
        # By column: whether only its day is taken, rather than its times passed on.
        self._is_day = {name: not asked.isdisjoint(_DAY_KINDS) for name, asked in kinds.items() if asked & _WATCHED}
        self._samples: dict[str, list[pl.DataFrame]] = {}

    def observe(self, frame: pl.DataFrame) -> None:
        for name in self._is_day:
            if _may_hold_times(frame[name]) and (self._is_day[name] or _names_a_day(name)):
                filled = pl.DataFrame({"value": frame[name], ROW: frame[ROW]}).drop_nulls()
                self._samples.setdefault(name, []).append(filled.gather_every(filled.height // _SAMPLE_ROWS + 1))

    def warnings(self, file_name: str) -> Iterator[str]:
        """Yield a warning for each suspect column. Stop where its hour follows a zone's summer time, which is proof."""
        for name, parts in self._samples.items():
            sample = pl.concat(parts)
            for order in _orders(sample["value"]):
                times = _times(sample["value"], order).hstack(sample).drop_nulls("written")
                if not (zone := _zone_of_midnights(times)):
                    continue
                first = times.filter(pl.col("written").dt.time() != time()).head(1)
                meant, read = _local(first["utc"], zone).dt.date()[0], first["written"].dt.date()[0]
                text = phrase(
                    "{name}, row {row}, column {column}: the times look like midnights in {zone} stored as UTC, so "
                    "{value} would be {meant}, not {read}; give --time-zone {zone}, "
                    "or --time-zone UTC to keep the days as they are.",
                    name=file_name,
                    row=first[ROW][0],
                    column=name,
                    zone=zone,
                    value=quoted(first["value"][0]),
                    meant=meant,
                    read=read,
                )
                is_proof = times["written"].dt.time().n_unique() == 2 and times.height > 2
                if is_proof and self._is_day[name] and (_local(times["utc"], zone).dt.time() == time()).all():
                    raise DataError(text)
                yield text
                break


def _names_a_day(name: str) -> bool:
    # Plain "date" also heads the hours of weather readings.
    if name_key(name) == "date" or columns_for_role("time", [name]):
        return False
    return names_a_date(name) or any(columns_for_role(role, [name]) for role in ("start", "end"))


def _zone_of_midnights(times: pl.DataFrame) -> str | None:
    clocks = times["written"].dt.time()
    if (clocks != time()).sum() < 2 or (times["written"] != times["utc"]).any():
        return None
    if clocks.value_counts()["count"].top_k(2).sum() < _MIDNIGHT_SHARE * clocks.len():
        return None
    # One hour throughout may be a nightly batch or a conventional noon, unless it is that of Europe's midnights.
    is_european = clocks.is_in([time(22), time(23)]).all()
    if clocks.n_unique() == 1 and not is_european and (clocks[0] == time(12) or not times["states_zone"].all()):
        return None
    fitting = (zone for zone in _EASTERN_ZONES if _are_midnights(_local(times["utc"], zone)))
    return next(fitting, _EASTERN_ZONES[0] if is_european else None)


class _Moved(Enum):
    """Which of a column's times are shown in the user's zone."""

    NONE = auto()
    THOSE_WITH_A_ZONE = auto()
    ALL = auto()


class InTimeZone:
    """A file whose instants are shown in one zone, so that they fall on that zone's days.

    Times that state no zone are local already, unless they prove to be the zone's midnights stored as UTC.
    """

    def __init__(self, file: File, zone: str, date_order: DateOrder | None) -> None:
        self.name, self.delimiter = file.name, file.delimiter
        self._file, self._zone, self._given_order = file, zone, date_order
        self._moved: dict[str, _Moved] = {}
        self._orders: dict[str, DateOrder] = {}
        self._decide([name for name, dtype in file.schema.items() if dtype in (pl.String, pl.Datetime)])
        self.schema = dict(self._shown(pl.DataFrame(schema=file.schema)).schema)

    def sample(self) -> pl.DataFrame:
        return self._shown(self._file.sample())

    def expected_rows(self) -> int:
        return self._file.expected_rows()

    def batches(self, columns: Sequence[str]) -> Iterator[Batch]:
        return (batch._replace(frame=self._shown(batch.frame)) for batch in self._file.batches(columns))

    def _decide(self, columns: list[str]) -> None:
        """Judge each column by the first batch in which it has values."""
        firsts: dict[str, pl.Series] = {}
        with muted():
            for batch in self._file.batches(columns) if columns else ():
                firsts = {name: batch.frame[name] for name in columns if batch.frame[name].count()} | firsts
                if len(firsts) == len(columns):
                    break
        for name, column in firsts.items():
            self._moved[name] = self._which_move(column) if _may_hold_times(column) else _Moved.THOSE_WITH_A_ZONE

    def _which_move(self, column: pl.Series) -> _Moved:
        times = _times(column, self._order(column)).drop_nulls("written")
        local = _local(times["utc"], self._zone)
        if (times["written"].dt.time() == time()).all() and not _are_midnights(local):
            return _Moved.NONE  # days, to which some export has added a time or a zone
        if _are_midnights(local):
            return _Moved.ALL
        if not times["states_zone"].any() and self._zone != "UTC":
            note(f"{self.name}, column {column.name}: its times state no zone, and are taken as local already.")
        return _Moved.THOSE_WITH_A_ZONE

    def _order(self, column: pl.Series) -> DateOrder:
        orders = _orders(column)
        for order in (self._orders.get(column.name), self._given_order, orders[0] if len(orders) == 1 else None):
            if order in orders:
                self._orders[column.name] = order
                return order
        raise DataError(f"{self.name}, column {column.name}: the order of day and month is unclear; give --date-order.")

    def _shown(self, frame: pl.DataFrame) -> pl.DataFrame:
        return pl.DataFrame([self._column(each).alias(each.name) for each in frame])

    def _column(self, column: pl.Series) -> pl.Series:
        moved = self._moved.get(column.name, _Moved.NONE)
        if moved is _Moved.NONE:
            return column
        if isinstance(column.dtype, pl.Datetime):
            if column.dtype.time_zone:
                return column.alias("").dt.convert_time_zone(self._zone)
            return _local(column.alias(""), self._zone) if moved is _Moved.ALL else column
        if not column.alias("").str.contains(dates.TIME_SUFFIX if moved is _Moved.ALL else _STATED_ZONE).any():
            return column
        times = _times(column, self._order(column))
        local = _local(times["utc"], self._zone)
        shown = pl.when(times["states_zone"]).then(local.dt.strftime("%Y-%m-%dT%H:%M:%S%.f%:z"))
        unstated = local.dt.strftime("%Y-%m-%d %H:%M:%S%.f") if moved is _Moved.ALL else None
        return pl.select(pl.coalesce(shown.otherwise(unstated), column.alias(""))).to_series()
