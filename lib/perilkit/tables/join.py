"""Attaching risks, movements, expenses and reports to claims, one row a claim and never more."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import polars as pl

from perilkit.errors import DataError, UsageError
from perilkit.messages import counted, listed, note, progress, warn
from perilkit.tables.database import Database, open_database
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.join_ledger import Ledger
from perilkit.tables.join_links import Attachment, Linker, key_columns, key_parts, with_key
from perilkit.tables.keys import KeyRule
from perilkit.tables.reader import Table, Wanted, as_table
from perilkit.tables.roles import names_a_date

Data = Table | pl.DataFrame


@dataclass(frozen=True)
class Joined:
    """The lazy frames read scratch files, which last as long as the process."""

    claims: pl.LazyFrame
    summary: pl.DataFrame  # join, table, outcome, rows, amount, amount_of
    unmatched: pl.LazyFrame  # join, table, file, row, key, outcome, amount


def join_claims(
    claims: Data,
    *,
    risks: Data | None = None,
    movements: Data | None = None,
    expenses: Data | None = None,
    reports: Data | None = None,
    on: Sequence[str] = (),
    claim_key: Sequence[str] = (),
    values: Sequence[str] = (),
    balances: Sequence[str] = (),
    keys: KeyRule = "normalised",
    as_of: date | None = None,
) -> Joined:
    """The claims in their own order, with what matches them. The arguments are those of `perilkit join`."""
    given = {"risks": risks, "movements": movements, "expenses": expenses, "reports": reports}
    others = {name: as_table(data, f"the {name}") for name, data in given.items() if data is not None}
    _check_options(set(others), on, claim_key, [*values, *balances])
    ours = as_table(claims, "the claims")
    key_of = {
        name: key_columns(ours, table, on or ["policy_id"], "--on")
        if name == "risks"
        else key_columns(ours, table, claim_key or ["claim_id"], "--claim-key")
        for name, table in others.items()
    }
    period = _period_columns(others["risks"]) if "risks" in others else {}
    amount = ours.find("incurred") or ours.find("paid")

    wanted = {f"column_{index}": (name, Kind.INFERRED) for index, name in enumerate(ours.columns)}
    names = {alias: name for alias, (name, _) in wanted.items()}
    for name, key in key_of.items():
        wanted |= key_parts("policy_" if name == "risks" else "claim_", key.ours)
    wanted |= {"loss_date": (ours.require("loss_date"), Kind.DATE)} if period else {}
    wanted |= {"amount": (amount, Kind.NUMBER)} if amount else {}
    with open_database() as database, progress("Joining") as advance:
        attachments = {"claims": Attachment(_stage_claims(database, ours, wanted, keys, as_of), names)}
        ledger = Ledger(database)
        linker = Linker(database, ledger, ours, amount, keys, as_of)
        if others.keys() - {"risks"}:
            linker.refuse_repeats(
                ours,
                "claims",
                "claim_",
                "claims share a key, so what is joined to them would count twice: {keys} ({count}); "
                "keep one row a claim, or add columns to --claim-key.",
            )
        for done, (name, table) in enumerate(others.items(), 1):
            advance(done / (len(others) + 1))
            if name == "risks":
                attachments[name] = linker.risks(table, key_of[name], period)
            elif name == "reports":
                attachments[name] = linker.reports(table, key_of[name])
            else:
                summed = _summed_columns(name, table, values)
                attachments[name] = linker.sums(
                    name, table, key_of[name], summed, balances if name == "movements" else ()
                )
    return Joined(_side_by_side(attachments), pl.concat(ledger.summaries), pl.concat(ledger.unmatched))


def _check_options(given: set[str], on: Sequence[str], claim_key: Sequence[str], values: Sequence[str]) -> None:
    if not given:
        raise UsageError("nothing to join; give --risks, --movements, --expenses or --reports.")
    if on and "risks" not in given:
        raise UsageError("--on is the key to --risks; for the other tables give --claim-key.")
    if claim_key and given == {"risks"}:
        raise UsageError("--claim-key does not apply to --risks; give --on.")
    if values and "movements" not in given:
        raise UsageError("--value and --balances name columns of --movements.")


def _period_columns(risks: Table) -> Wanted:
    period = {role: (risks.require(role), Kind.DATE) for role in ("valid_from", "valid_to") if risks.find(role)}
    used = [name for name, _ in period.values()]
    if len(period) < 2 and (dates := [name for name in risks.columns if names_a_date(name) and name not in used]):
        role = "valid_to" if "valid_from" in period else "valid_from"
        warn(
            f"{risks.name} has no {role}, so cover is not checked against it; "
            f"if {listed(dates)} is one, give --col {role}=NAME."
        )
    return period


def _summed_columns(name: str, table: Table, values: Sequence[str]) -> dict[str, str]:
    if name == "expenses":
        return {"expenses": table.require("expenses")}
    found = [role for role in ("paid", "incurred_change", "case_reserve") if table.find(role)]
    return {value: table.require(value, "--value") for value in values or found or ["paid"]}


def _stage_claims(database: Database, claims: Table, wanted: Wanted, rule: KeyRule, as_of: date | None) -> pl.LazyFrame:
    added = {} if "amount" in wanted else {"amount": pl.lit(None, pl.Float64)}
    dated = [claims.find(role) for role in ("loss_date", "report_date")] if as_of else []
    known = {f"known_{index}": (name, Kind.DATE) for index, name in enumerate(dated) if name}
    if as_of and not known:
        claims.require("loss_date")
    later = (pl.max_horizontal(*known) > as_of).fill_null(False) if as_of else pl.lit(False)
    rows = database.stage(
        "all_claims",
        claims,
        {**wanted, **known},
        lambda batch: with_key(with_key(batch, "policy_", rule), "claim_", rule).with_columns(**added, is_later=later),
    )
    database.connection.execute("CREATE VIEW claims AS SELECT * EXCLUDE (is_later) FROM all_claims WHERE NOT is_later")
    if as_of:
        hidden, total = database.fetch("SELECT count(*) FILTER (is_later), count(*) FROM all_claims").row(0)
        if hidden == total:
            raise DataError(f"{claims.name} has no claim known by {as_of}; check --as-of.")
        if hidden:
            note(f"Hidden by --as-of: {counted(hidden, 'claim')}.")
        warn(f"--as-of hides rows; the amounts and statuses in {claims.name} itself stay as they were extracted.")
    rows = rows.filter(~pl.col("is_later"))
    # What is attached comes in the order of ROW, which a frame that was read and then reordered has lost.
    return rows.sort(ROW) if rows.select((pl.col(ROW).diff() < 0).any()).collect().item() else rows


def _side_by_side(attachments: dict[str, Attachment]) -> pl.LazyFrame:
    """A column whose name is taken gets its table's name as a suffix."""
    taken: set[str] = set()
    parts = []
    for table, attachment in attachments.items():
        free_names = {}
        for alias, name in attachment.names.items():
            while table != "claims" and name.casefold() in taken:
                name = f"{name}_{table}"
            taken.add(name.casefold())
            free_names[alias] = name
        if renamed := [name for alias, name in free_names.items() if name != attachment.names[alias]]:
            note(f"Named apart from columns already there: {listed(renamed)}.")
        if free_names:
            parts.append(attachment.rows.select(pl.col(alias).alias(name) for alias, name in free_names.items()))
    return pl.concat(parts, how="horizontal")
