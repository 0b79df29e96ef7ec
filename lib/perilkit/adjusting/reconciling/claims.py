"""The claims: their keys, scope and state, and the risk and deductible in force on the day of the loss."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import polars as pl

from perilkit.adjusting.reconciling.words import known_meanings, meanings, simplified
from perilkit.errors import DataError
from perilkit.messages import counted, in_all, listed, note, quoted, warn
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.join import join_claims
from perilkit.tables.keys import KeyRule, normalised_key
from perilkit.tables.reader import Table

_STATES = {
    "nil": r"sans suite|sans paiement|without pay|^(nil|ss|cwp|rejected|declined|withdrawn|refuse|annule)\b",
    "open": r"^(en cours|r?e?ouvert|re ?open|open|pending|non clo|not closed|en attente)|^o$",
    "closed": r"^(clos|clotur|settled|termin|regle|solde|ferme|paid)|^c$",
}


@dataclass(frozen=True)
class Book:
    """The two frames have the same rows."""

    facts: pl.DataFrame  # claim (its position), claim_id, key, policy_key, dates, state, scope and risk faults
    carried: pl.DataFrame  # the user's other columns, of claims and then of risks


def read_claims(table: Table, keys: KeyRule, where: Mapping[str, Sequence[str]], as_of: date | None) -> Book:
    identifier = table.require("claim_id")
    kinds = {"policy_id": Kind.TEXT, "status": Kind.TEXT, "loss_date": Kind.DATE, "close_date": Kind.DATE}
    kinds |= {"report_date": Kind.DATE} if as_of else {}
    wanted = {name: (table.require(name), kind) for name, kind in kinds.items() if table.find(name)}
    if as_of:
        table.require("loss_date")
    elif "loss_date" not in wanted:
        warn(f"{table.name} has no loss_date, so reports are not checked against it; see --col loss_date=NAME.")
    carried = {f"column_{place}": name for place, name in enumerate(table.columns) if name != identifier}
    frame = table.read(
        {
            "claim_id": (identifier, Kind.TEXT),
            **wanted,
            **{f"where_{place}": (table.require(name, "--where"), Kind.TEXT) for place, name in enumerate(where)},
            **{alias: (name, Kind.CARRIED) for alias, name in carried.items()},
        }
    )
    blanks = {name: pl.lit(None, pl.Date if kind is Kind.DATE else pl.String) for name, kind in kinds.items()}
    frame = frame.with_columns(blank.alias(name) for name, blank in blanks.items() if name not in wanted)
    frame = frame.with_columns(scope_fault=_scope_fault(table, frame, where))
    if as_of:
        frame = _known_on(table, frame, as_of)
    frame = frame.with_columns(
        key=normalised_key(frame["claim_id"], keys),
        policy_key=normalised_key(frame["policy_id"], keys),
        state=_states(table, frame, set(wanted), as_of),
        risk_fault=pl.lit(None, pl.String),
    ).with_row_index("claim")
    _refuse_repeats(table, frame)
    # Under their roles' names and types, so that the next command needs no --col.
    roles = {column: name for name, (column, _) in wanted.items() if name in ("policy_id", "loss_date", "close_date")}
    columns = [frame[roles[name]] if name in roles else frame[alias].alias(name) for alias, name in carried.items()]
    return Book(frame.drop(carried), beside(frame.select("claim_id"), columns, "claims"))


def beside(frame: pl.DataFrame, columns: Sequence[pl.Series], suffix: str) -> pl.DataFrame:
    """A column whose name is taken gets the suffix."""
    for column in columns:
        name = column.name
        while name.casefold() in map(str.casefold, frame.columns):
            name = f"{name}_{suffix}"
        frame = frame.with_columns(column.alias(name))
    return frame


def _known_on(table: Table, frame: pl.DataFrame, as_of: date) -> pl.DataFrame:
    known = frame.filter(~(pl.max_horizontal("loss_date", "report_date") > as_of).fill_null(False))
    if known.is_empty():
        raise DataError(f"{table.name} has no claim known by {as_of}; check --as-of.")
    if known.height < frame.height:
        note(f"Hidden by --as-of: {counted(frame.height - known.height, 'claim')}.")
    warn(f"--as-of reopens claims closed later; the other columns of {table.name} stay as they were extracted.")
    return known


def _scope_fault(table: Table, frame: pl.DataFrame, where: Mapping[str, Sequence[str]]) -> pl.Expr:
    faults = [pl.lit(None, pl.String)]
    for place, (name, values) in enumerate(where.items()):
        column = frame[f"where_{place}"]
        levels = {level: simplified(level) for level in column.unique().drop_nulls().sort()}
        if absent := [value for value in values if simplified(value) not in levels.values()]:
            raise DataError(f"{table.name}: {name} is never {quoted(absent[0])}; --where takes {listed(levels, 20)}.")
        chosen = [level for level, key in levels.items() if key in map(simplified, values)]
        fault = pl.lit(f"{name} is ") + pl.col(column.name).fill_null("blank")
        faults.append(pl.when(~pl.col(column.name).is_in(chosen).fill_null(False)).then(fault))
    return pl.coalesce(faults)


def _states(table: Table, frame: pl.DataFrame, roles: set[str], as_of: date | None) -> pl.Series:
    """Open, closed or nil: by the status where it is understood, and else by whether there is a closing date."""
    if not roles & {"status", "close_date"}:
        warn(f"{table.name} has neither status nor close_date, so every claim is taken as closed.")
        return pl.repeat("closed", frame.height, eager=True)
    if "close_date" not in roles:
        remedy = "write open, closed or nil, or give a close_date"
        return known_meanings(table, frame, "status", _STATES, remedy).fill_null("open")
    stated = meanings(frame["status"], _STATES)
    if (unknown := frame["status"].filter(stated.is_null()).drop_nulls().unique().sort()).len():
        note(
            f"{table.name}: claims with the status {listed(map(quoted, unknown))} are closed if they have a close_date."
        )
    closing = pl.col("close_date")
    state = pl.coalesce(stated, pl.when(closing.is_null()).then(pl.lit("open")).otherwise(pl.lit("closed")))
    return frame.select(pl.when(closing > as_of).then(pl.lit("open")).otherwise(state) if as_of else state).to_series()


def _refuse_repeats(table: Table, frame: pl.DataFrame) -> None:
    repeats = frame.filter(pl.col("key").is_not_null(), ~pl.col("key").is_first_distinct())
    if repeats.height:
        first = frame.filter(key=repeats["key"][0])
        raise DataError(
            f"{table.place(repeats[ROW][0])}: the claim {quoted(repeats['claim_id'][0])} is also at "
            f"{table.place(first[ROW][0])}, as {quoted(first['claim_id'][0])}{in_all(repeats.height, 'repeat')}; "
            "keep one row a claim, or see --keys exact."
        )


def with_risks(book: Book, claims: Table, risks: Table, keys: KeyRule) -> Book:
    roles = ["policy_id", *["loss_date"] * any(map(risks.find, ("valid_from", "valid_to")))]
    for role in roles:
        claims.require(role)
    scoped = book.facts.filter(pl.col("scope_fault").is_null())
    if scoped.is_empty():
        raise DataError(f"{claims.name} has no claim that meets every --where.")
    ours = claims.subset(scoped.select(*roles, ROW))
    joined = join_claims(ours, risks=risks, keys=keys)
    missed = joined.unmatched.select("file", "row", risk_fault="outcome").collect()
    places = book.facts.select(**claims.places(pl.col(ROW)))
    faults = places.join(missed, ["file", "row"], "left", maintain_order="left")["risk_fault"]
    positions = book.facts.select(
        pl.when(pl.col("scope_fault").is_null()).then(pl.col("scope_fault").is_null().cum_sum() - 1)
    )
    added = joined.claims.drop(roles).collect().select(pl.all().gather(positions.to_series()))
    return Book(book.facts.with_columns(faults), beside(book.carried, added.get_columns(), "risks"))
