"""Attach risks, movements, expenses and reports to claims."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from perilkit_cli import options
from perilkit_cli.book_options import BookInputs
from perilkit_cli.options import split

if TYPE_CHECKING:
    from perilkit.publish.report import Report
    from perilkit_cli.job import Job


@options.with_shared_options
def command(
    job: "Job",
    files: options.Files = None,
    risks: Annotated[list[str] | None, Option(metavar="FILE", help="Add the risk in force on the loss date.")] = None,
    movements: Annotated[
        list[str] | None, Option(metavar="FILE", help="Add paid, in all and by type, and the reserves.")
    ] = None,
    expenses: Annotated[
        list[str] | None, Option(metavar="FILE", help="Add the sum of expenses, in all and by type.")
    ] = None,
    reports: Annotated[list[str] | None, Option(metavar="FILE", help="Add a table with one row a claim.")] = None,
    on: Annotated[
        list[str] | None,
        Option(metavar="COLS", help="The key to the risks: NAME or CLAIMS_NAME=THEIR_NAME. Default: policy_id."),
    ] = None,
    claim_key: Annotated[
        list[str] | None, Option(metavar="COLS", help="The key to the other tables, likewise. Default: claim_id.")
    ] = None,
    value: Annotated[
        list[str] | None,
        Option(metavar="COLS", help="The movements' amounts. Default: paid, incurred_change, case_reserve."),
    ] = None,
    as_of: options.AsOf = None,
    show: Annotated[
        Literal["claims", "summary", "unmatched", "risks"] | None,
        Option(
            help="Print this table instead of the joined claims. risks gives each policy's count and cost of claims."
        ),
    ] = None,
    report: options.ReportFile = None,
    *,
    inputs: BookInputs,
) -> None:
    """\b
    Example: perilkit join claims.csv --risks risks.csv --movements movements.csv

    Attach other tables to the claims, one row a claim, and account for every row that does not match.
    """
    from perilkit.tables.join import join_claims

    joined = join_claims(
        inputs.open(job, files, movements, options.parse_as_of(as_of)),
        risks=job.open(risks) if risks else None,
        expenses=job.open(expenses) if expenses else None,
        reports=job.open(reports) if reports else None,
        on=split(on),
        claim_key=split(claim_key),
        values=split(value),
    )

    def describe() -> "Report":
        from perilkit.publish.book.joining import join_report

        return join_report(joined)

    names = ["claims", "summary", "unmatched"]
    # It is made first, so that the report has its warnings.
    by_risk = {"risks": joined.risks.clone} if show == "risks" else {}
    job.deliver({**{name: partial(getattr, joined, name) for name in names}, **by_risk}, report=describe)
