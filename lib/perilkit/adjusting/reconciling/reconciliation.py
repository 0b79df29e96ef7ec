"""`reconcile`: from reports, claims and payments to the claims whose cost by item is proved."""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import polars as pl

from perilkit.adjusting.reconciling.claims import read_claims, with_risks
from perilkit.adjusting.reconciling.features import filled_from_reports, policy_deductibles
from perilkit.adjusting.reconciling.matching import match_payments
from perilkit.adjusting.reconciling.outcomes import claims_table, file_facts_by_claim, files_table, with_outcomes
from perilkit.adjusting.reconciling.reports import link_reports, read_reports
from perilkit.adjusting.reconciling.result import Reconciliation
from perilkit.arguments import plain_arguments
from perilkit.book.claims_book import Book, Reader
from perilkit.errors import UsageError
from perilkit.messages import counted, listed, note, phrase, warn
from perilkit.tables.files import ROW
from perilkit.tables.keys import KeyRule
from perilkit.tables.reader import Data, as_table

_WAIVABLE = ("no_risk", "open", "dates", "review", "stated_only", "restated", "ambiguous")


@plain_arguments
def reconcile(
    reports: Data,
    *,
    claims: Data | Book,
    movements: Data | None = None,
    risks: Data | None = None,
    index: Data | None = None,
    where: Mapping[str, Sequence[str]] | None = None,
    types: Mapping[str, str] | None = None,
    tolerance: float = 1.0,
    relative_tolerance: float = 0.0,
    allow: Sequence[str] = (),
    keys: KeyRule = "normalised",
    as_of: date | None = None,
) -> Reconciliation:
    """Settle which reports stand for each claim, and whether they agree with its payments.

    Parameters
    ----------
    reports
        The `reports` of `extract_reports`, or your own table: claim_id, and any of finishes, building, contents, other
        or else total; [report_date, deductible, depreciation, deferred].
    claims
        A row a claim, or a `Book` from `perilkit.book.read_book`.
    movements
        The payments, if `claims` lacks them.
    risks
        The policies, whose row in force on the loss date is added to each claim.
    index
        A price index, which the policy's deductible_coefficient multiplies.
    where
        The claims in scope, by the values of their columns: {"cover": ["water"]}.
    types
        How to treat a type of movement that is not understood: {"HON": "expense"}.
    tolerance, relative_tolerance
        The largest gap that counts as agreement: the greater of an amount and a share of paid.
    allow
        Steps of the funnel to waive: no_risk, open, dates, review, stated_only, restated, ambiguous.
    keys
        How claim and policy numbers match: "normalised" ignores case and separators; or "ignore-zeros", or "exact".
    as_of
        Everything dated later is hidden.

    Returns
    -------
    Reconciliation
        `claims` gives every claim an outcome, and `kept` goes to `fit_items`.

    Examples
    --------
    >>> import polars as pl
    >>> from perilkit.adjusting.reconciling import reconcile
    >>> reports = pl.DataFrame({"claim_id": ["A1", "A2"], "finishes": [1200, 800], "deductible": 150})
    >>> claims = pl.DataFrame({"claim_id": ["A1", "A2"], "status": "closed", "paid": [1050, 500]})
    >>> reconcile(reports, claims=claims).claims.select("claim_id", "outcome", "finishes", "gap").rows()
    [('A1', 'deductible', 1200.0, 0.0), ('A2', 'unexplained', None, -150.0)]
    """
    if unknown := [name for name in allow if name not in _WAIVABLE]:
        raise UsageError(f"--allow {unknown[0]}: it takes {listed(_WAIVABLE)}.")
    if "no_risk" in allow and risks is None:
        raise UsageError("--allow no_risk needs --risks.")
    if not (0 <= tolerance < math.inf and 0 <= relative_tolerance < 1):
        raise UsageError("--tolerance takes an amount of 0 or more, or a percentage below 100%.")
    stated: dict[str, Any] = {
        "where": where or {},
        "types": types or {},
        "keys": None if keys == "normalised" else keys,
    }
    reader = Reader(claims, movements, as_of=as_of, **stated)
    keys, as_of = reader.options.keys or keys, reader.as_of
    sources = [reader.claims, *([] if risks is None else [as_table(risks, "the risks")])]
    files = read_reports(as_table(reports, "the reports"), keys, as_of)
    found = read_claims(reader)
    if risks is not None:
        found = with_risks(found, sources[0], sources[1], keys)
    deductibles = policy_deductibles(found, sources, None if index is None else as_table(index, "the index"), as_of)
    facts = found.facts.with_columns(policy_deductible=deductibles)

    files = link_reports(files, facts)
    is_usable = pl.col("unfit_as").is_null() | ((pl.col("unfit_as") == "dates") & ("dates" in allow))
    files = files.with_columns(is_usable=is_usable)
    owed = facts.select("claim", "paid", "policy_deductible")
    matches = match_payments(files.filter("is_usable"), owed, tolerance, relative_tolerance)
    used = matches.select(pl.col("report_rows").explode(empty_as_null=False)).to_series()
    files = files.with_columns(is_used=pl.col(ROW).is_in(used.implode()))
    judged = facts.join(matches.drop("paid", "policy_deductible"), "claim", "left", maintain_order="left")
    judged = with_outcomes(
        judged.join(file_facts_by_claim(files, allow), "claim", "left", maintain_order="left"), allow
    )

    carried, filled = filled_from_reports(found.carried, judged, sources)
    result = Reconciliation(claims_table(judged.with_columns(filled=filled), carried), files_table(files, judged))
    _summarise(result, judged, allow)
    return result


def _summarise(result: Reconciliation, judged: pl.DataFrame, allow: Sequence[str]) -> None:
    """Say how many claims were kept and why the others were not, and warn of files that reach no claim."""
    scoped, kept = judged.filter(pl.col("scope_fault").is_null()), judged.filter("kept")
    dropped = result.funnel.filter(pl.col("claims_removed") > 0, pl.col("step") != "out_of_scope")
    steps = _tallied(dropped.select("step", "claims_removed"), 20)
    (note if kept.height else warn)(
        phrase(
            "Kept {kept:,} of {claims} in scope, with {paid:,.2f} of the {total:,.2f} paid.",
            kept=kept.height,
            claims=counted(scoped.height, "claim"),
            paid=kept["paid"].sum(),
            total=scoped["paid"].sum(),
        )
        + phrase(" Dropped, their items left blank: {steps}.", steps=steps) * bool(steps)
        + phrase(" --show left-out gives the reasons.") * kept.is_empty()
    )
    if waived := kept.filter("waived").height:
        warn(phrase("Kept only by --allow {allow}: {claims}.", allow=",".join(allow), claims=counted(waived, "claim")))
    lost = result.reports.filter(pl.col("outcome").is_in(["error", "no_claim_number", "no_such_claim", "other_claim"]))
    if lost.height:
        counts = _tallied(lost["outcome"].value_counts().sort("outcome"))
        warn(
            phrase(
                "Files that reach no claim: {counts}; the first is {file} (see --show reports and --keys).",
                counts=counts,
                file=lost["file"][0],
            )
        )


def _tallied(counts: pl.DataFrame, most: int = 8) -> str:
    """List each code with its count, for a message."""
    return listed((phrase("{code} {count:,}", code=code, count=count) for code, count in counts.rows()), most)
