"""Claims, reduced to a loss for each event and zone."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from perilkit.errors import DataError
from perilkit.hail.columns import find, positions, refuse, spelt
from perilkit.hail.ledger import KEPT, NO_ZONE, OTHER_LINE, Intake
from perilkit.hail.times import DAY, moment
from perilkit.hail.windows import HAIL, WHOLE_GRID, Window, by_day, event_of
from perilkit.messages import counted, listed, note, warn
from perilkit.tables.database import literal
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table

_AMOUNTS = ("loss", "ultimate", "cost", "claim amount", "loss amount", "amount", "cout", "montant", "schadensumme")
_LATER, _OLDER, _NOT_SHOWN = "dated after --as-of", "from an earlier extraction", "of events not in the table"


@dataclass(frozen=True)
class Claims:
    losses: pl.DataFrame  # event (a position among the windows), zone, claims, loss
    known_on: dict[int, date]  # by event, where the file shows it
    ledger: pl.DataFrame


def read_claims(
    table: Table, intake: Intake, windows: Sequence[Window], shown: Sequence[int], lag: int, as_of: date | None
) -> Claims:
    wanted = _columns(table)
    is_whole = windows[0].event_id == WHOLE_GRID
    is_coded = "event_id" in wanted and _codes_will_do(table, wanted, windows, is_whole=is_whole)
    if not (is_coded or is_whole or "loss_date" in wanted):
        table.require("loss_date")
    dates: list[str] = [name for name in ("loss_date", "report_date", "extraction_date") if name in wanted]
    ids, days = pl.Series([window.event_id for window in windows]), by_day(windows)

    def prepare(batch: pl.DataFrame) -> pl.DataFrame:
        event = pl.lit(0 if is_whole else None, pl.Int64)
        if "loss_date" in wanted:
            stamps = batch["loss_date"].dt.epoch("s").fill_null(np.iinfo(np.int64).min).to_numpy()
            event = pl.lit(pl.Series(event_of(stamps, days, lag * DAY))).replace(-1, None)
        if is_coded:
            event = pl.when(pl.col("event_id").is_null()).then(event).otherwise(positions(batch["event_id"], ids))
        amount = pl.col("amount")
        if "reserve" in wanted:
            amount = pl.coalesce(amount + pl.col("reserve"), amount, "reserve")
        is_later = pl.any_horizontal(pl.col(dates) > as_of).fill_null(False) if as_of and dates else pl.lit(False)
        return batch.with_columns(event=event, amount=amount, is_later=is_later)

    staged = intake.stage("staged", table, wanted, prepare).collect_schema()
    is_older, is_other_peril = "false", "false"
    if "peril" in wanted:  # a claim coded to the event belongs to it, and perils under other names are not judged
        is_hail = f"regexp_matches(peril, {literal(HAIL)})"
        is_other_peril = f"NOT {is_hail} AND bool_or({is_hail}) OVER ()" + " AND event_id IS NULL" * is_coded
    if "extraction_date" in wanted:
        within = "event, entity" if "entity" in staged else "event"
        is_older = f"extraction_date < max(extraction_date) FILTER (NOT is_later) OVER (PARTITION BY {within})"
    elif as_of:
        warn(f"{table.name} has no extraction_date, so its amounts are today's, not those of {as_of}.")
    rows = intake.database.store(
        "claims",
        f"""SELECT *, CASE WHEN is_later THEN {literal(_LATER)} WHEN is_other_line THEN {literal(OTHER_LINE)}
            WHEN {is_other_peril} THEN 'of another peril'
            WHEN event IS NULL THEN 'in no event' WHEN event NOT IN ({", ".join(map(str, shown))})
            THEN {literal(_NOT_SHOWN)} WHEN {is_older} THEN {literal(_OLDER)} WHEN amount IS NULL THEN 'with no amount'
            WHEN zone IS NULL THEN {literal(NO_ZONE)} ELSE {literal(KEPT)} END AS outcome FROM staged""",
    )
    ledger = intake.account("claims", table, quiet=(_LATER, _OLDER, _NOT_SHOWN))
    losses = intake.database.fetch(
        f"""SELECT event, zone, count(*) AS claims, sum(amount::DECIMAL(38, 6))::DOUBLE AS loss
        FROM claims WHERE outcome = {literal(KEPT)} GROUP BY event, zone"""
    )
    if "claim_id" in wanted:
        again = rows.filter(pl.col("claim_id").is_not_null(), outcome=KEPT).select(
            pl.len() - pl.struct("event", "claim_id", pl.col("^entity$")).n_unique()
        )
        if repeats := again.collect().item():
            warn(f"{table.name}: {counted(repeats, 'row')} repeat a claim_id, and are added to it; check that.")
    return Claims(losses, _known_on(rows, dates, shown, as_of), ledger)


def _columns(table: Table) -> dict[str, tuple[str, Kind]]:
    asked = (table.find(role) for role in ("incurred", "loss") if role in table.options.columns)
    amount = next(filter(None, asked), None) or spelt(table, *_AMOUNTS[:2]) or find(table, "incurred", *_AMOUNTS)
    wanted = {"amount": (amount or table.find("paid") or table.require("incurred"), Kind.NUMBER)}
    if not amount and (reserve := table.find("case_reserve")):
        wanted["reserve"] = (reserve, Kind.NUMBER)
    if amount not in ("loss", "incurred"):
        (note if amount or "reserve" in wanted else warn)(
            f"{table.name}: {' + '.join(name for name, _ in wanted.values())} is taken as the loss; "
            "--col incurred=NAME picks another column."
        )
    found = {role: table.find(role) for role in ("event_id", "claim_id", "peril", "report_date", "extraction_date")}
    found["loss_date"] = find(table, "loss_date", "date", "date dt")
    return wanted | {role: (name, Kind.DATE if "date" in role else Kind.TEXT) for role, name in found.items() if name}


def _codes_will_do(
    table: Table, wanted: dict[str, tuple[str, Kind]], windows: Sequence[Window], *, is_whole: bool
) -> bool:
    batches = table.map_batches({"code": wanted["event_id"]}, lambda batch: batch["code"].drop_nulls().unique())
    codes, ids = pl.concat(batches).unique().sort(), pl.Series([window.event_id for window in windows])
    if positions(codes, ids).count():
        return True
    if "loss_date" in wanted:
        note(f"{table.name}: no event_id is one of {listed(ids, 3)}, so claims are matched by their loss date.")
    elif not is_whole or codes.len() > 1:
        raise DataError(
            f"{table.name} has the events {listed(codes, 3)}, and the grid {listed(ids, 3)}; give --events with the "
            "same codes, or add loss_date."
        )
    return False


def _known_on(rows: pl.LazyFrame, dates: list[str], shown: Sequence[int], as_of: date | None) -> dict[int, date]:
    if "extraction_date" in dates:
        latest = rows.filter(outcome=KEPT).group_by("event").agg(pl.col("extraction_date").max())
        return dict(latest.drop_nulls().collect().iter_rows())
    last = rows.select(pl.col("report_date").max()).collect().item() if "report_date" in dates else None
    known = [day for day in (last, as_of) if day]
    return dict.fromkeys(shown, min(known)) if known else {}


def development_factors(table: Table, windows: Sequence[Window], totals: dict[int, float]) -> dict[int, float]:
    """By event, from the output of event-project (event_id, ultimate) or of chainladder (origin, cdf)."""
    if table.find("event_id"):
        wanted = {"key": (table.require("event_id"), Kind.TEXT), "value": (table.require("ultimate"), Kind.NUMBER)}
        wanted |= {"incurred": (table.require("incurred"), Kind.NUMBER)} if table.find("incurred") else {}
    else:
        origin = table.require("origin")
        wanted = {"key": (origin, Kind.PERIOD_START), "last": (origin, Kind.PERIOD_END)}
        wanted["value"] = (table.require("cdf"), Kind.NUMBER)
    frame = table.read(wanted).drop_nulls(["key", "value"])
    again = frame.filter(~pl.col("key").is_first_distinct())
    refuse(table, again, "{} came before; keep one segment, measure and method", "key")
    factors = {}
    for event, total in totals.items():
        window = windows[event]
        if "last" in wanted:
            found = frame.filter(pl.lit(moment(window.start).date()).is_between("key", "last"))
        else:
            found = frame[positions(pl.Series([window.event_id]), frame["key"]).drop_nulls()]
        base = 1.0 if "last" in wanted else found["incurred"].sum() if "incurred" in wanted else total
        if found.height and base > 0:
            refuse(table, found.select(ROW).filter(found["value"] <= 0), "the figure is not above 0; correct it")
            factors[event] = found["value"][0] / base
    if not factors:
        raise DataError(f"{table.name} covers none of the events {listed(windows[i].event_id for i in totals)}.")
    if rest := [windows[event].event_id for event in totals if event not in factors]:
        warn(f"{table.name} does not cover event {listed(rest)}, whose claims stay as they are.")
    return factors
