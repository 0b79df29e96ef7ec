"""The claims: their keys, scope and state, and the risk and deductible in force on the day of the loss."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import polars as pl

from perilkit.book.claims_book import Reader
from perilkit.book.joining.joined import join_claims
from perilkit.book.reading.claim_numbers import refuse_doubtful_keys
from perilkit.book.reading.needs import Needs, Records
from perilkit.book.vocabulary import STATUSES, meanings, states_of
from perilkit.errors import DataError
from perilkit.messages import in_all, listed, note, phrase, quoted, warn
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.keys import KeyRule, normalised_key
from perilkit.tables.reader import Table

_ROLES = {"policy_id": pl.String, "status": pl.String, "loss_date": pl.Date, "close_date": pl.Date}


@dataclass(frozen=True)
class ClaimFacts:
    """What is known of each claim, in two frames with the same rows."""

    facts: pl.DataFrame  # claim (its position), claim_id, key, policy_key, dates, state, faults, paid and last_payment
    carried: pl.DataFrame  # the user's other columns, of claims and then of risks


def read_claims(reader: Reader) -> ClaimFacts:
    """Read the claims, with what was paid to the insured on each: no fees, no recoveries, and reversals taken off."""
    table, as_of, keys = reader.claims, reader.as_of, reader.options.keys or "normalised"
    identifier = table.require("claim_id")
    wanted = {role: column for role in _ROLES if (column := table.find(role))}
    if not as_of and "loss_date" not in wanted:
        warn(
            phrase(
                "{name} has no loss_date, so reports are not checked against it; see --col loss_date=NAME.",
                name=table.name,
            )
        )
    skipped = [identifier, *reader.movement_columns]
    carried = {f"column_{place}": name for place, name in enumerate(table.columns) if name not in skipped}
    needs = Needs(
        roles=["loss_date"] if as_of else [],
        optional_roles=[*_ROLES, *["report_date"] * bool(as_of)],
        claim_columns={alias: (name, Kind.CARRIED) for alias, name in carried.items()},
        measures=["indemnity"],
        needs_dates=bool(as_of),
        marks_scope=True,
    )
    records = reader.start(needs).read()
    frame = _with_payments(records, reader.tables[1])
    if frame.is_empty():
        raise DataError(f"{table.name} has no claim known by {as_of}; check --as-of.")
    if as_of:
        warn(
            phrase(
                "--as-of reopens claims closed later; the other columns of {name} stay as they were extracted.",
                name=table.name,
            )
        )
    if "close_date" in wanted:
        frame = frame.with_columns(pl.coalesce("close_date", "later_close_date"))
    frame = frame.with_columns(pl.lit(None, dtype).alias(role) for role, dtype in _ROLES.items() if role not in wanted)
    frame = frame.with_columns(
        key=normalised_key(frame["claim_id"], keys),
        policy_key=normalised_key(frame["policy_id"], keys),
        state=_states(table, frame, set(wanted), as_of),
        scope_fault="out_of_scope",
        risk_fault=pl.lit(None, pl.String),
    ).with_row_index("claim")
    refuse_doubtful_keys(frame["claim_id"], keys, table.name)
    _refuse_repeats(table, frame)
    # Under their roles' names and types, so that the next command needs no --col.
    roles = {column: name for name, column in wanted.items() if name in ("policy_id", "loss_date", "close_date")}
    columns = [frame[roles[name]] if name in roles else frame[alias].alias(name) for alias, name in carried.items()]
    facts = frame.select(
        *("claim", "claim_id", "key", "policy_key", *_ROLES, ROW),
        *("state", "scope_fault", "risk_fault", "paid", "last_payment"),
    )
    return ClaimFacts(facts, with_distinct_names(frame.select("claim_id"), columns, "claims"))


def with_distinct_names(frame: pl.DataFrame, columns: Sequence[pl.Series], suffix: str) -> pl.DataFrame:
    """Add columns to a frame, giving the suffix to any whose name is taken."""
    for column in columns:
        name = column.name
        while name.casefold() in map(str.casefold, frame.columns):
            name = f"{name}_{suffix}"
        frame = frame.with_columns(column.alias(name))
    return frame


def _with_payments(records: Records, ledger: Table) -> pl.DataFrame:
    """Return the claims with `paid` and the date of the `last_payment`."""
    payments = records.movements.filter(pl.col("indemnity") > 0)
    if payments.height and not payments["date"].count():
        warn(
            phrase(
                "{name} has no date, so reports are not checked against the last payment; see --col date=NAME.",
                name=ledger.name,
            )
        )
    # Loss runs show a payment only at the next run, and an extract does not date it.
    last = payments.filter(records.shape == "ledger").group_by("claim").agg(last_payment=pl.col("date").max())
    claims = records.claims.with_columns(paid=records.by_claim("indemnity").round(2) + 0.0).with_row_index("claim")
    return claims.join(last.cast({"claim": pl.UInt32}), on="claim", how="left", maintain_order="left").drop("claim")


def _states(table: Table, frame: pl.DataFrame, roles: set[str], as_of: date | None) -> pl.Series:
    """Return open, closed or nil: by the status where it is understood, or else by the closing date."""
    if not roles & {"status", "close_date"}:
        warn(phrase("{name} has neither status nor close_date, so every claim is taken as closed.", name=table.name))
        return pl.repeat("closed", frame.height, eager=True)
    if "close_date" not in roles:
        remedy = "write open, closed or nil, or give a close_date"
        return known_meanings(table, frame, "status", STATUSES, remedy).fill_null("open")
    stated = states_of(frame["status"])
    if (unknown := frame["status"].filter(stated.is_null()).drop_nulls().unique().sort()).len():
        note(
            f"{table.name}: claims with the status {listed(map(quoted, unknown))} are closed if they have a close_date."
        )
    closing = pl.col("close_date")
    state = pl.coalesce(stated, pl.when(closing.is_null()).then(pl.lit("open")).otherwise(pl.lit("closed")))
    return frame.select(pl.when(closing > as_of).then(pl.lit("open")).otherwise(state) if as_of else state).to_series()


def known_meanings(table: Table, frame: pl.DataFrame, name: str, patterns: Mapping[str, str], remedy: str) -> pl.Series:
    """Translate a coded column by its patterns, and stop at a code that matches none."""
    found = meanings(frame[name], patterns)
    if (unknown := frame.filter(frame[name].is_not_null() & found.is_null())).height:
        raise DataError(
            f"{table.place(unknown[ROW][0])}, column {table.find(name)}: {quoted(unknown[name][0])} is not understood"
            f"{in_all(unknown.height)}; {remedy}."
        )
    return found


def _refuse_repeats(table: Table, frame: pl.DataFrame) -> None:
    repeats = frame.filter(pl.col("key").is_not_null(), ~pl.col("key").is_first_distinct())
    if repeats.height:
        first = frame.filter(key=repeats["key"][0])
        raise DataError(
            f"{table.place(repeats[ROW][0])}: the claim {quoted(repeats['claim_id'][0])} is also at "
            f"{table.place(first[ROW][0])}, as {quoted(first['claim_id'][0])}{in_all(repeats.height, 'repeat')}; "
            "keep one row a claim, or see --keys exact."
        )


def with_risks(claims: ClaimFacts, table: Table, risks: Table, keys: KeyRule) -> ClaimFacts:
    """Add the columns of the risk in force on the loss date, or the reason why there is none, to claims in scope."""
    roles = ["policy_id", *["loss_date"] * any(map(risks.find, ("valid_from", "valid_to")))]
    for role in roles:
        table.require(role)
    scoped = claims.facts.filter(pl.col("scope_fault").is_null())
    if scoped.is_empty():
        raise DataError(f"{table.name} has no claim that meets every --where.")
    ours = table.subset(scoped.select(*roles, ROW))
    joined = join_claims(ours, risks=risks, keys=keys)
    missed = joined.unmatched.select("file", "row", risk_fault="outcome").collect()
    places = claims.facts.select(**table.places(pl.col(ROW)))
    faults = places.join(missed, ["file", "row"], "left", maintain_order="left")["risk_fault"]
    positions = claims.facts.select(
        pl.when(pl.col("scope_fault").is_null()).then(pl.col("scope_fault").is_null().cum_sum() - 1)
    )
    added = joined.claims.drop(roles).collect().select(pl.all().gather(positions.to_series()))
    return ClaimFacts(
        claims.facts.with_columns(faults), with_distinct_names(claims.carried, added.get_columns(), "risks")
    )
