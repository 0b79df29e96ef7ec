"""The list of events: the user's, or one drawn from the claims' codes or from spikes in their loss dates."""

import re
from collections.abc import Sequence
from datetime import date, time

import numpy as np
import polars as pl

from perilkit.book.places import lies_in
from perilkit.book.times import REST_OF_DAY, read_times
from perilkit.messages import counted, listed, note, phrase, warn
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.tables.roles import plain

# In a catalogue, `areas` is null where an event covers everywhere, and `end` is OPEN_END while it lasts.
SCHEMA = pl.Schema(
    {"event_id": pl.String(), "start": pl.Date(), "end": pl.Date(), "peril": pl.String(), "areas": pl.List(pl.String)}
)
OPEN_END = date(9999, 12, 31)
HAIL = "(?i)hail|hagel|gr[eêè]l"  # in the name of a peril
_PERIL_NAMES = {
    "hail": "hail|hailstorm|grele|hagel",
    "wind": "wind|windstorm|storm|gale|vent|tempete|sturm",
    "flood": "flood|flooding|inondation",
}
_BASELINE_DAYS = 181
_LONGEST_DAYS = 120
_SPIKE_MULTIPLE, _SPIKE_DEVIATIONS = 3, 4


def event_column(table: Table) -> str | None:
    """Return the column that names each row's event, if there is one."""
    return table.find("event_id") or table.find("storm")


def peril_key(peril: str) -> str:
    """Return a key that is equal for the English and French names of one peril."""
    name = plain(peril)
    return next((key for key, names in _PERIL_NAMES.items() if re.fullmatch(f"({names})s?", name)), name)


def read_catalogue(table: Table) -> pl.DataFrame:
    """Read a list of events by day, as SCHEMA, in order of start."""
    return read_events(table).select(SCHEMA.names())


def read_events(table: Table, *, needs_dates: bool = True) -> pl.DataFrame:
    """Read a list of events, in order of start. An event may have a row for each area, or list them in one cell.

    The columns are those of SCHEMA, whose days are as written, for claims; start_time and end_time, in UTC and both
    included, for the weather; and the event's first ROW. end_time is null while an event lasts.
    Without `needs_dates`, the dates may be absent, and a list with no column of ends holds events of one day.
    """
    wanted = {"event_id": (event_column(table) or table.require("event_id"), Kind.TEXT)}
    wanted |= {role: (table.require(role), Kind.TEXT) for role in ("peril", "area") if table.find(role)}
    frame = table.read(wanted)
    frame = frame.with_columns(pl.lit(None, pl.String).alias(role) for role in ("peril", "area") if role not in wanted)
    frame = frame.hstack(_periods(table, frame.height, needs_dates=needs_dates))
    is_repeat = ~pl.col("event_id").is_first_distinct()
    faults = {
        "event_id or start is blank": pl.col("event_id").is_null() | (pl.col("start").is_null() & needs_dates),
        "event {} ends before it starts": pl.col("end_time") < pl.col("start_time"),
        "event {} is listed again with other dates or another peril": is_repeat
        & pl.struct("event_id", "start", "end", "peril").is_first_distinct(),
    }
    for fault, is_bad in faults.items():
        table.refuse(frame.filter(is_bad), f"{fault}; correct it", "event_id")
    events = frame.group_by("event_id", "start", "end", "peril", maintain_order=True).agg(
        pl.min("start_time"), pl.max("end_time"), pl.first(ROW), "area"
    )
    areas = [
        None if None in cells else [a for cell in cells for a in _split(cell)] for cells in events["area"].to_list()
    ]
    events = events.drop("area").with_columns(areas=pl.Series(areas, dtype=SCHEMA["areas"]))
    events = events.sort("start", "start_time", "event_id")
    _say_what_is_open(table, events)
    return events


def _periods(table: Table, count: int, *, needs_dates: bool) -> pl.DataFrame:
    """Read each row's start, end, start_time and end_time. An end with no time of day includes that day."""
    last: str | None
    if needs_dates:
        first, last = table.require("start"), table.require("end")
    elif found := table.find("start") or table.find("date"):
        first, last = found, table.find("end")
    else:
        days, times = (pl.repeat(None, count, dtype=dtype, eager=True) for dtype in (pl.Date(), pl.Datetime("us")))
        return pl.DataFrame({"start": days, "end": days, "start_time": times, "end_time": times})
    start = read_times(table, first)
    end = read_times(table, last) if last else start.with_columns(pl.col("written").dt.truncate("1d"), has_clock=False)
    starts_at_midnight, ends_at_midnight = (each["written"].dt.time() == time() for each in (start, end))
    # From midnight to midnight is a pair of days, to which some export has added a time and perhaps a zone.
    is_days = starts_at_midnight & ends_at_midnight.fill_null(True)
    ends_with_day = is_days | ~end["has_clock"]
    if (start["offset"].filter(~is_days).append(end["offset"].filter(~ends_with_day)).cast(pl.Int64) != 0).any():
        note(f"{table.name}: times that state their zone are converted to UTC. Claims are matched by the days written.")
    return pl.select(
        start=start["written"].dt.date(),
        end=pl.when(start["written"].is_not_null()).then(end["written"].dt.date().fill_null(OPEN_END)),
        start_time=pl.when(is_days).then(start["written"]).otherwise(start["written"] - start["offset"]),
        end_time=pl.when(ends_with_day).then(end["written"] + REST_OF_DAY).otherwise(end["written"] - end["offset"]),
    )


def _split(cell: str) -> list[str]:
    """Split a cell into areas. Spaces part codes, but not the halves of the postcode 59 100, nor its CEDEX."""
    cell = re.sub(r"(?i)\s*c[eé]dex(\s*\d\d?\b)?", "", cell)
    cell = re.sub(r"\b(\d\d)\s(?!9[78]\d)(\d{3})\b", r"\1\2", cell)
    return [area for area in re.split(r"\s*[,;|]\s*|(?:(?<=\d)|(?<=\b2[ABab]))\s+", cell) if area]


def later_rivals(events: pl.DataFrame, position: int) -> pl.DataFrame:
    """Return the events that start while this one lasts, and that may be of its peril and in its areas."""
    event = events.row(position, named=True)
    later = events.slice(position + 1).filter(pl.col("start") <= event["end"])
    is_rival = [
        (not (peril and event["peril"]) or peril_key(peril) == peril_key(event["peril"]))
        and _may_meet(areas, event["areas"])
        for peril, areas in later.select("peril", "areas").iter_rows()
    ]
    return later.filter(pl.Series(is_rival, dtype=pl.Boolean))


def _may_meet(ours: Sequence[str] | None, theirs: Sequence[str] | None) -> bool:
    return not (ours and theirs) or lies_in(pl.Series(ours), theirs).any() or lies_in(pl.Series(theirs), ours).any()


def _say_what_is_open(table: Table, events: pl.DataFrame) -> None:
    for position in (events["end"] == OPEN_END).arg_true():
        lasting = phrase(
            "{name}: event {event} has no end, so it is taken as still going on",
            name=table.name,
            event=events["event_id"][position],
        )
        if (rivals := later_rivals(events, position)).height:
            warn(
                phrase(
                    "{own_fault}, before and after {events}; if it is over, give its end.",
                    own_fault=lasting,
                    events=listed(rivals["event_id"], 3),
                )
            )
        else:
            note(f"{lasting}.")


def in_order(events: pl.DataFrame) -> pl.DataFrame:
    """Complete a frame of events to SCHEMA, and sort it by start."""
    absent = [pl.lit(None, dtype).alias(name) for name, dtype in SCHEMA.items() if name not in events.columns]
    return events.with_columns(absent).select(SCHEMA.names()).sort("start", "event_id")


def from_codes(claims: pl.DataFrame) -> pl.DataFrame:
    """List the events that the claims' codes name, dated by their losses."""
    peril = [pl.col("peril").drop_nulls().mode().min()] if "peril" in claims.columns else []
    days = pl.col("loss_date")
    # Quantiles, so that one mistyped date does not move the start.
    ends = {"start": days.sort().get(pl.len() // 100), "end": days.sort().get(pl.len() - 1 - pl.len() // 100)}
    events = claims.drop_nulls(["event_id", "loss_date"]).group_by("event_id").agg(*peril, **ends)
    is_brief = (pl.col("end") - pl.col("start")).dt.total_days() <= _LONGEST_DAYS
    if (endless := events.filter(~is_brief)).height:
        warn(
            phrase(
                "Not taken as events, since their losses span over {days} days: code {events}.",
                days=_LONGEST_DAYS,
                events=listed(sorted(endless["event_id"])),
            )
        )
    events = events.filter(is_brief)
    note(f"Without --events, {counted(events.height, 'event')} took their dates from their claims' loss dates.")
    return in_order(events)


def from_spikes(loss_dates: pl.Series, least_claims: int) -> pl.DataFrame:
    """Propose as events the runs of days far above the half-year's median, a single quiet day not breaking a run."""
    days = loss_dates.drop_nulls().to_physical().to_numpy()
    first = int(days.min())
    counts = np.bincount(days - first)
    baseline = pl.Series(counts).rolling_median(_BASELINE_DAYS, min_samples=1, center=True).to_numpy()
    if len(counts) < _BASELINE_DAYS // 3:
        baseline = np.zeros(len(counts))  # so short an extract is all event
    spikes = np.flatnonzero(counts > _SPIKE_MULTIPLE * baseline + _SPIKE_DEVIATIONS * np.sqrt(baseline + 1))
    runs = np.split(spikes, np.flatnonzero(np.diff(spikes) > 2) + 1) if spikes.size else []
    windows = [(first + run[0], first + run[-1]) for run in runs if counts[run[0] : run[-1] + 1].sum() >= least_claims]
    events = pl.DataFrame(windows, {"start": pl.Int32, "end": pl.Int32}, orient="row").cast(pl.Date)
    note(
        f"Without --events, {counted(events.height, 'event')} are proposed from spikes in loss dates; check "
        "--show events."
    )
    return in_order(events.with_columns(event_id=pl.col("start").cast(pl.String)))
