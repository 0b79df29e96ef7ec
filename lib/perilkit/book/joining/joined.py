"""Attaching risks, movements, expenses and reports to claims, one row a claim and never more."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property, partial
from typing import NamedTuple

import polars as pl

from perilkit.arguments import plain_arguments
from perilkit.book.claims_book import Book, Reader
from perilkit.book.joining.account import Account
from perilkit.book.joining.by_risk import claims_by_risk
from perilkit.book.joining.links import RISK_ROW, Attachment, Linker, key_parts, with_written_key
from perilkit.book.portfolio import period_columns
from perilkit.book.reading.columns import Columns
from perilkit.book.reading.needs import Needs
from perilkit.book.reading.run import Run
from perilkit.book.reading.screening import FATE
from perilkit.book.reading.staging import Staged
from perilkit.book.tie_out import KEPT
from perilkit.errors import DataError, UsageError
from perilkit.messages import counted, listed, note, phrase, progress, warn
from perilkit.summaries import Summarised, Summary
from perilkit.tables.forms import Kind
from perilkit.tables.keys import KeyRule
from perilkit.tables.reader import Data, Table, as_table


@dataclass(frozen=True, repr=False)
class Joined(Summarised):
    """Claims with what was attached to them. A large result reads scratch files, which last as long as the process.

    Attributes
    ----------
    claims
        A lazy frame with a row a claim, in the claims' own order.
    summary
        join, table, outcome, rows, amount, amount_of: each table's rows, by what became of them.
    unmatched
        A lazy frame of the rows that did not match: join, table, file, row, key, outcome, amount.
    risks
        Every row of the risks, with the claim_count and the total amounts of the claims that it covered.
    """

    claims: pl.LazyFrame
    summary: pl.DataFrame
    unmatched: pl.LazyFrame
    _by_risk: Callable[[], pl.DataFrame] | None = None

    @cached_property
    def risks(self) -> pl.DataFrame:
        if self._by_risk is None:
            raise UsageError("the table of risks needs --risks.")
        return self._by_risk()

    def _summary(self) -> Summary:
        count = self.claims.select(pl.len()).collect().item()
        return Summary(f"{counted(count, 'claim')} joined; claims.collect() gives the table.", self.summary)


class _Key(NamedTuple):
    ours: list[str]  # in the claims
    theirs: list[str]


@plain_arguments
def join_claims(
    claims: Data | Book,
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
    """Attach other tables to the claims, and account for every row that does not match.

    Parameters
    ----------
    claims
        A path or a frame with a row a claim, or a `Book`, whose movements are then attached too.
    risks
        Its columns are added for the risk in force on the loss date.
    movements
        Each claim's count of movements and its totals are added, as the book reads them.
    expenses
        Each claim's count and sum of expenses are added.
    reports
        A table with one row a claim, whose columns are added.
    on, claim_key
        The keys to the risks (by default policy_id) and to the other tables (claim_id). "OURS=THEIRS" pairs names.
    values
        The movements' amounts. By default paid, and the reserves that the file has.
    balances
        Columns that hold an amount to date, where the data cannot tell.
    keys
        How keys match: "normalised" ignores case and separators, and "ignore-zeros" leading zeros too.
    as_of
        Later claims, movements, expenses, reports and periods of cover are hidden.

    Returns
    -------
    Joined
        `claims` is the result; `summary` and `unmatched` account for the rest.

    Examples
    --------
    >>> import polars as pl
    >>> from perilkit.tables.join import join_claims
    >>> claims = pl.DataFrame({"claim_id": ["C-1", "C-2"]})
    >>> payments = pl.DataFrame({"claim_id": ["c1", "C1"], "paid": [400.0, 600.0]})
    >>> join_claims(claims, movements=payments).claims.collect().rows()
    [('C-1', 2, 1000.0), ('C-2', 0, 0.0)]
    """
    reader = Reader(claims, movements, as_of=as_of, balances=balances, keys=None if keys == "normalised" else keys)
    given = {"risks": risks, "movements": reader.movements, "expenses": expenses, "reports": reports}
    others = {name: as_table(data, f"the {name}") for name, data in given.items() if data is not None}
    _check_options(set(others), on, claim_key, [*values, *balances])
    ours = reader.claims
    key_of = {
        name: _key(ours, table, on or ["policy_id"], "--on")
        if name == "risks"
        else _key(ours, table, claim_key or ["claim_id"], "--claim-key")
        for name, table in others.items()
    }
    period = period_columns(others["risks"]) if "risks" in others else {}
    required, optional = _values(reader, values)
    own = {f"column_{index}": (name, Kind.INFERRED) for index, name in enumerate(ours.columns)}
    by_claim = next((key for name, key in key_of.items() if name != "risks"), None)
    is_undated = not (ours.find("loss_date") or ours.find("report_date"))
    needs = Needs(
        roles=["loss_date"] if period or (reader.as_of and is_undated) else [],
        optional_roles=["loss_date", "report_date"] if reader.as_of or reader.options.bad_dates else [],
        claim_columns=own | (key_parts("policy", key_of["risks"].ours) if "risks" in key_of else {}),
        measures=required,
        optional_measures=optional,
        key=by_claim,
        needs_dates=bool(reader.as_of),
        follows_claims=False,
        sums_as_written=True,
        lists_rows=True,
    )
    run = reader.start(needs, (ours, reader.movements))
    with progress("Joining") as advance, ThreadPoolExecutor(1) as pool:
        account, of_risks, attachments, finish_risks = Account(), Account(), {}, None
        linker = Linker(run, _stage_claims(run, has_movements="movements" in others), account)
        if by_claim:
            linker.refuse_shared_keys()
        for done, (name, table) in enumerate(others.items(), 1):
            advance(done / (len(others) + 1))
            if name == "risks":
                # They are matched meanwhile, on the core that the other tables leave idle.
                finish_risks = replace(linker, account=of_risks).risks(table, key_of[name].theirs, period, pool)
            elif name == "movements":
                measures = {
                    each: run.plan.measures[each] for each in [*required, *optional] if each in run.plan.measures
                }
                attachments[name] = linker.movements(measures, optional.__contains__)
            else:
                attachments[name] = getattr(linker, name)(table, key_of[name].theirs)
        attachments = ({"risks": finish_risks()} if finish_risks else {}) | attachments
    kept = linker.claims.in_file_order().filter(pl.col(FATE).is_null())
    attachments = {"claims": Attachment(kept, {alias: name for alias, (name, _) in own.items()}), **attachments}
    summary = pl.concat([*of_risks.summaries, *account.summaries])
    joined, by_risk = _side_by_side(attachments), None
    if "risks" in attachments:
        # The risks' own columns follow the claims', and are no amounts of a claim.
        first = len(own)
        carried = joined.collect_schema().names()[first : first + len(attachments["risks"].names)]
        placed = pl.concat(
            [joined.drop(pl.selectors.by_name(carried)), attachments["risks"].rows.select(RISK_ROW)], how="horizontal"
        )
        by_risk = partial(claims_by_risk, others["risks"], placed, period, reader.as_of)
    return Joined(joined, summary, pl.concat([*of_risks.unmatched, *account.unmatched]), by_risk)


def _check_options(given: set[str], on: Sequence[str], claim_key: Sequence[str], values: Sequence[str]) -> None:
    if not given:
        raise UsageError("nothing to join; give --risks, --movements, --expenses or --reports.")
    if on and "risks" not in given:
        raise UsageError("--on is the key to --risks; for the other tables give --claim-key.")
    if claim_key and given == {"risks"}:
        raise UsageError("--claim-key does not apply to --risks; give --on.")
    if values and "movements" not in given:
        raise UsageError("--value and --balances name columns of --movements.")


def _key(claims: Table, other: Table, names: Sequence[str], option: str) -> _Key:
    """Each name is a column of both tables, or OURS=THEIRS."""
    pairs = [(name.partition("=")[0], name.partition("=")[2] or name) for name in names]
    return _Key([claims.require(a, option) for a, _ in pairs], [other.require(b, option) for _, b in pairs])


def _values(reader: Reader, named: Sequence[str]) -> tuple[list[str], list[str]]:
    """The amounts to attach, and those to attach if the movements prove to have them."""
    if named or reader.movements is None:
        return list(named), []
    columns = Columns(reader.movements, reader.options)
    found = ["paid"] * columns.has("paid") + [
        role for role in ("incurred_change", "case_reserve") if reader.movements.find(role)
    ]
    optional = [] if {"incurred_change", "case_reserve"} & set(found) else ["case_reserve"]
    optional += ["incurred"] if "incurred" in columns.amounts and "incurred_change" not in found else []
    return (found, optional) if found or columns.has("case_reserve") else (["paid"], [])


def _stage_claims(run: Run, *, has_movements: bool) -> Staged:
    """Read the claims, each with the FATE that leaves it out. With movements, the book keeps their account."""
    plan, screen = run.plan.tables[0], run.screen
    tie_out = run.tie_out.blank() if has_movements else run.tie_out

    def screened(batch: pl.DataFrame) -> pl.DataFrame:
        batch = with_written_key(batch, "policy", "policy")
        fates = screen.with_fates(plan, batch, tie_out)
        tie_out.count("claims", KEPT, screen.leave_out_by_fate("claims", fates, tie_out))
        return batch.with_columns(fates[FATE])

    staged = run.stage(plan).map(screened)
    if not has_movements:
        run.close()
    if screen.as_of:
        if not tie_out.outcomes["claims", KEPT].rows:
            raise DataError(f"{plan.table.name} has no claim known by {screen.as_of}; check --as-of.")
        warn(
            phrase(
                "--as-of hides rows; the amounts and statuses in {name} itself stay as they were extracted.",
                name=plan.table.name,
            )
        )
    return staged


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
            columns = (pl.selectors.by_name(alias).alias(name) for alias, name in free_names.items())
            parts.append(attachment.rows.select(columns))
    return pl.concat(parts, how="horizontal")
