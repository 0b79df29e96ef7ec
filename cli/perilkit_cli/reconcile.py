"""Agree adjusters' reports with the payments."""

import functools
import re
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

from typer import Argument, Option

from perilkit.errors import UsageError
from perilkit_cli import options
from perilkit_cli.book_options import BookInputs
from perilkit_cli.options import split

if TYPE_CHECKING:
    from perilkit.publish.report import Report
    from perilkit_cli.job import Job
    from perilkit_cli.terminal import View

Names = list[str] | None
Shown = Literal["claims", "kept", "left-out", "funnel", "profile", "reports"]


@options.with_shared_options
def command(
    job: "Job",
    claims: Annotated[list[str], Option(metavar="FILE", help="The claims, a row each.")],
    movements: Annotated[Names, Option(metavar="FILE", help="The payments, if --claims lacks them.")] = None,
    reports: Annotated[
        Names, Argument(metavar="[REPORTS]...", help="The table from extract-reports, or your own.", show_default=False)
    ] = None,
    risks: Annotated[Names, Option(metavar="FILE", help="Add the risk in force on the loss date.")] = None,
    index: Annotated[
        str | None, Option(metavar="FILE", help="The index that deductible_coefficient multiplies: period, value.")
    ] = None,
    tolerance: Annotated[str, Option(metavar="AMOUNT|P%", help="The largest gap that counts as agreement.")] = "1",
    allow: Annotated[
        Names,
        Option(metavar="STEPS", help="Waive no_risk, open, dates, review, stated_only, restated or ambiguous."),
    ] = None,
    as_of: options.AsOf = None,
    show: Annotated[Shown | None, Option(help="Print this table instead of the claims.")] = None,
    report: options.ReportFile = None,
    *,
    inputs: BookInputs,
) -> None:
    """\b
    Example: perilkit extract-reports reports | perilkit reconcile --claims claims.csv --movements movements.csv

    Settle which reports stand for each claim, check them against its payments, and give every claim an outcome.
    Only the claims that agree get their cost by item.
    """
    from perilkit.adjusting.reconciling import reconcile

    settings: dict[str, Any] = _tolerances(tolerance)
    result = reconcile(
        job.open(reports),
        claims=inputs.open(job, claims, movements, options.parse_as_of(as_of)),
        risks=job.open(risks) if risks else None,
        index=job.open([index]) if index else None,
        allow=split(allow),
        **settings,
    )

    tables = {name: functools.partial(getattr, result, name.replace("-", "_")) for name in get_args(Shown)}

    def view(name: str) -> "View":
        from perilkit.adjusting.item_names import ITEMS
        from perilkit.adjusting.reconciling.result import STEPS
        from perilkit_cli.terminal import View

        if name == "funnel":
            steps = result.funnel["step"]
            funnel = result.funnel.with_columns(
                passed=steps.replace({"all": "All", **STEPS}), step=steps.replace("all", None)
            )
            left = funnel.select("passed", "claims", "paid", dropped_as="step", dropped="claims_removed")
            return View(left, caption="What is left after each step. A pipe or -o adds the shares.")
        if name not in ("claims", "kept"):
            return View(tables[name]())
        shown = tables[name]().select("claim_id", "outcome", *ITEMS, "paid", "gap")
        return View(shown, alike=True, caption="A pipe or -o has every column; --show left-out gives the reasons.")

    def describe() -> "Report":
        from perilkit.publish.adjusting.reconciling import reconciliation_report

        return reconciliation_report(result)

    job.deliver(tables, view=view, report=describe)


def _tolerances(text: str) -> dict[str, float]:
    number, is_share = text.strip().removesuffix("%").replace(",", "."), text.strip().endswith("%")
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text.strip()):
        raise UsageError(f"--tolerance {text} could have decimals or thousands; write it without the comma.")
    try:
        return {"relative_tolerance": float(number) / 100} if is_share else {"tolerance": float(number)}
    except ValueError:
        raise UsageError(f"--tolerance {text}: write an amount such as 1, or a share such as 0.5%.") from None
