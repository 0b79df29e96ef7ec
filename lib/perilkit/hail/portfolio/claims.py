"""Claims, reduced to a loss for each event and zone."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import polars as pl

from perilkit.book.claim_costs import COST, COVER, ClaimCosts, Conventions
from perilkit.book.claims_book import Reader
from perilkit.book.event_matching import UNMATCHED, Match, code_positions, match_claims
from perilkit.book.events import HAIL
from perilkit.book.places import lies_in
from perilkit.book.times import moment
from perilkit.errors import DataError
from perilkit.geo.columns import column_named
from perilkit.hail.columns import find, positions
from perilkit.hail.grids.cells import DEPARTMENT
from perilkit.hail.grids.storms import Storms
from perilkit.hail.grids.windows import WHOLE_GRID, Window
from perilkit.hail.portfolio.loading import KEPT, NO_ZONE, OTHER_LINE, ROW_SQL, RowLoader
from perilkit.messages import counted, listed, note, phrase, warn
from perilkit.tables.database import literal
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table

_LOSS_DATE_NAMES = ("date", "date dt")
_COST_NAMES = ("loss", "ultimate", "cost", "claim amount", "loss amount", "amount", "cout", "montant", "schadensumme")
# Why a claim is left out
_LATER = phrase("dated after --as-of")
_OLDER = phrase("from an earlier extraction")
_NOT_SHOWN = phrase("of events not in the table")
_OTHER_PERIL = phrase("of another peril")
_NO_EVENT = phrase("in no event")
_NO_AMOUNT = phrase("with no amount")


@dataclass(frozen=True)
class ZoneLosses:
    """The claims and loss of each event and zone, with the account of every row."""

    losses: pl.DataFrame  # event (a position among the windows), zone, claims, loss
    known_on: dict[int, date]  # by event, where the file shows it
    account: pl.DataFrame


def read_claims(reader: Reader, loader: RowLoader, storms: Storms, match: Match | None, lag: int) -> ZoneLosses:
    """Give each claim its event and zone, and add up the losses. A loss date may trail its event by `lag` days."""
    costs, table, as_of = _open_costs(reader), reader.claims, reader.as_of
    wanted, shown = _columns(costs), list(storms.hits)
    is_whole = storms.windows[0].event_id == WHOLE_GRID
    if match == "code":
        table.require("event_id")
    is_coded = match == "code" or (
        not match
        and "event_id" in wanted
        and _codes_will_do(table, wanted, storms.events["event_id"], is_whole=is_whole)
    )
    if not is_coded and (match or not is_whole):
        wanted["loss_date"] = wanted.get("loss_date") or (table.require("loss_date"), Kind.DATE)
    if storms.events["areas"].count() and (area := find(table, "area", *DEPARTMENT) or table.find("insee")):
        wanted["area"] = (area, Kind.TEXT)
    dates: list[str] = [name for name in ("loss_date", "report_date", "extraction_date") if name in wanted]

    def prepare(batch: pl.DataFrame) -> pl.DataFrame:
        is_later = pl.any_horizontal(pl.col(dates) > as_of).fill_null(False) if as_of and dates else pl.lit(False)
        return batch.rename({COST: "amount"}).with_columns(is_later=is_later)

    placed = loader.stage("placed", costs, wanted, prepare)
    staged = placed.collect_schema()
    loader.database.hold("matched", _own_events(table, placed, storms, is_coded=is_coded, lag=lag))
    is_older, is_other_peril = "false", "false"
    if "peril" in wanted:  # a claim coded to the event belongs to it, and perils under other names are not judged
        is_hail = f"regexp_matches(peril, {literal(HAIL)})"
        is_other_peril = f"NOT {is_hail} AND bool_or({is_hail}) OVER ()" + " AND event_id IS NULL" * is_coded
    if "extraction_date" in wanted:
        within = "event, entity" if "entity" in staged else "event"
        is_older = f"extraction_date < max(extraction_date) FILTER (NOT is_later) OVER (PARTITION BY {within})"
    elif as_of and not costs.known_on:
        warn(
            phrase(
                "{name} has no extraction_date, so its amounts are today's, not those of {as_of}.",
                name=table.name,
                as_of=as_of,
            )
        )
    rows = loader.database.store(
        "claims",
        f"""SELECT *, CASE WHEN is_later THEN {literal(_LATER)} WHEN is_other_line THEN {literal(OTHER_LINE)}
            WHEN {is_other_peril} THEN {literal(_OTHER_PERIL)}
            WHEN event IS NULL THEN {literal(_NO_EVENT)} WHEN event NOT IN ({", ".join(map(str, shown))})
            THEN {literal(_NOT_SHOWN)} WHEN {is_older} THEN {literal(_OLDER)}
            WHEN amount IS NULL THEN {literal(_NO_AMOUNT)}
            WHEN zone IS NULL THEN {literal(NO_ZONE)} ELSE {literal(KEPT)} END AS outcome
            FROM placed LEFT JOIN matched USING ({ROW_SQL})""",
    )
    account = loader.account("claims", table, quiet=(_LATER, _OLDER, _NOT_SHOWN))
    screened = [("claims", reason, None, count, amount) for reason, count, amount in costs.left_out]
    account = pl.concat([account, pl.DataFrame(screened, account.schema, orient="row")])
    identity = [name for name in ("claim_id", "entity") if name in staged]
    losses = loader.database.fetch(
        f"""SELECT event, zone, {_claim_count(identity, is_by_cover=COVER in staged)} AS claims,
        sum(amount::DECIMAL(38, 6))::DOUBLE AS loss FROM claims WHERE outcome = {literal(KEPT)} GROUP BY event, zone"""
    )
    if "claim_id" in wanted:
        again = rows.filter(pl.col("claim_id").is_not_null(), outcome=KEPT).select(
            pl.len() - pl.struct("event", *identity, pl.col(f"^{COVER}$")).n_unique()
        )
        if repeats := again.collect().item():
            warn(
                phrase(
                    "{name}: {rows} repeat a claim_id, and are added to it; check that.",
                    name=table.name,
                    rows=counted(repeats, "row"),
                )
            )
    known_on = dict.fromkeys(shown, costs.known_on) if costs.known_on else _known_on(rows, dates, shown, as_of)
    return ZoneLosses(losses, known_on, account)


def _open_costs(reader: Reader) -> ClaimCosts:
    """Open the claims under hail's own headings for the cost, the loss date and the extraction."""
    table = reader.claims
    conventions = Conventions(
        cost_role="incurred",
        find_cost=lambda each: column_named(each, *_COST_NAMES[:2]) or find(each, "incurred", *_COST_NAMES),
        loss_date=None if table.find("loss_date") else column_named(table, *_LOSS_DATE_NAMES),
        extraction=table.find("extraction_date"),
        adds_repeats=True,
    )
    return ClaimCosts(reader, conventions)


def _columns(costs: ClaimCosts) -> dict[str, tuple[str, Kind]]:
    """Return what to read of each claim, but for its cost and its place."""
    # A history has been brought to one date already.
    roles = ["event_id", "claim_id", "peril", "report_date", *["extraction_date"] * (not costs.is_history)]
    found = {role: costs.table.find(role) for role in roles}
    found["loss_date"] = find(costs.table, "loss_date", *(() if costs.has_movement_dates else _LOSS_DATE_NAMES))
    return {role: (name, Kind.DATE if "date" in role else Kind.TEXT) for role, name in found.items() if name}


def _claim_count(identity: Sequence[str], *, is_by_cover: bool) -> str:
    """Return SQL that counts the rows, less those that are only a further cover of a claim."""
    if not (is_by_cover and "claim_id" in identity):
        return "count(*)"
    covers, claims = (
        f"count(DISTINCT row({', '.join(key)})) FILTER (claim_id IS NOT NULL)" for key in ([*identity, COVER], identity)
    )
    return f"count(*) - {covers} + {claims}"


def _own_events(table: Table, placed: pl.LazyFrame, storms: Storms, *, is_coded: bool, lag: int) -> pl.DataFrame:
    """Return ROW and event: a position among the windows, -1 for an event that has none, and null for no event."""
    wanted = placed.filter(~pl.col("is_later"), ~pl.col("is_other_line"))
    claims = wanted.select(ROW, "zone", pl.col("^(event_id|loss_date|peril|area)$")).collect()
    if not is_coded and "loss_date" not in claims.columns:  # the whole grid is the one event
        return claims.select(ROW, event=pl.lit(0, pl.Int64))
    events = storms.events
    if "area" not in claims.columns and (areas := events["areas"].explode().drop_nulls().to_list()):
        if lies_in(claims["zone"], areas).any():
            claims = claims.with_columns(area="zone")
        elif not is_coded:
            warn(
                phrase(
                    "{name} has no area, so the events' areas are passed over; name it with --col area=NAME.",
                    name=table.name,
                )
            )
            events = events.with_columns(areas=pl.lit(None, events.schema["areas"]))
    if is_coded and not claims["event_id"].count():  # the coded claims are all later, or of other lines
        return claims.select(ROW, event=pl.lit(None, pl.Int64))
    positions = match_claims(claims, events, "code" if is_coded else "window", events["event_id"], lag)
    windows = {window.event_id: index for index, window in enumerate(storms.windows)}
    window_of = pl.Series([windows.get(name, -1) for name in events["event_id"]], dtype=pl.Int64)
    return claims.select(ROW, event=window_of.gather(pl.Series(positions).replace(UNMATCHED, None)))


def _codes_will_do(table: Table, wanted: dict[str, tuple[str, Kind]], ids: pl.Series, *, is_whole: bool) -> bool:
    """Tell whether the claims' event codes are those of the events. If not, their dates must serve."""
    batches = table.map_batches({"code": wanted["event_id"]}, lambda batch: batch["code"].drop_nulls().unique())
    codes = pl.concat(batches).unique().sort()
    if code_positions(codes, ids).count():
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
    """Return, by event, the date at which a plain list's amounts stand: its extraction, or the last report."""
    if "extraction_date" in dates:
        latest = rows.filter(outcome=KEPT).group_by("event").agg(pl.col("extraction_date").max())
        return dict(latest.drop_nulls().collect().iter_rows())
    last = rows.select(pl.col("report_date").max()).collect().item() if "report_date" in dates else None
    known = [day for day in (last, as_of) if day]
    return dict.fromkeys(shown, min(known)) if known else {}


def development_factors(table: Table, windows: Sequence[Window], totals: dict[int, float]) -> dict[int, float]:
    """Read each event's factor to ultimate, from event-project (ultimate / incurred) or chainladder (cdf)."""
    if table.find("event_id"):
        wanted = {"key": (table.require("event_id"), Kind.TEXT), "value": (table.require("ultimate"), Kind.NUMBER)}
        wanted |= {"incurred": (table.require("incurred"), Kind.NUMBER)} if table.find("incurred") else {}
    else:
        origin = table.require("origin")
        wanted = {"key": (origin, Kind.PERIOD_START), "last": (origin, Kind.PERIOD_END)}
        wanted["value"] = (table.require("cdf"), Kind.NUMBER)
    frame = table.read(wanted).drop_nulls(["key", "value"])
    again = frame.filter(~pl.col("key").is_first_distinct())
    table.refuse(again, "{} came before; keep one segment, measure and method", "key")
    factors = {}
    for event, total in totals.items():
        window = windows[event]
        if "last" in wanted:
            found = frame.filter(pl.lit(moment(window.start).date()).is_between("key", "last"))
        else:
            found = frame[positions(pl.Series([window.event_id]), frame["key"]).drop_nulls()]
        base = 1.0 if "last" in wanted else found["incurred"].sum() if "incurred" in wanted else total
        if found.height and base > 0:
            table.refuse(found.select(ROW).filter(found["value"] <= 0), "the figure is not above 0; correct it")
            factors[event] = found["value"][0] / base
    if not factors:
        raise DataError(f"{table.name} covers none of the events {listed(windows[i].event_id for i in totals)}.")
    if rest := [windows[event].event_id for event in totals if event not in factors]:
        warn(
            phrase(
                "{name} does not cover event {events}, whose claims stay as they are.",
                name=table.name,
                events=listed(rest),
            )
        )
    return factors
