"""Sum payments, movements or claims into development triangles."""

from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from perilkit_cli import options
from perilkit_cli.book_options import BookInputs
from perilkit_cli.options import GrainName, split

if TYPE_CHECKING:
    from perilkit.publish.report import Report
    from perilkit_cli.job import Job
    from perilkit_cli.terminal import View


@options.with_shared_options
def command(
    job: "Job",
    files: options.Files = None,
    origin: Annotated[
        str | None, Option(metavar="COL", help="The date that sets a row's origin. Default: loss_date.")
    ] = None,
    date: Annotated[
        str | None,
        Option(metavar="COL", help="The date that sets its age. Default: the payment date, else report_date."),
    ] = None,
    value: Annotated[
        list[str] | None,
        Option(
            metavar="COLS",
            help="Measures: paid (the default), case_reserve, incurred, recoveries, expenses or any column.",
        ),
    ] = None,
    count: Annotated[bool, Option("--count", help="Count rows.")] = False,
    count_claims: Annotated[
        bool, Option("--count-claims", help="Count each claim_id once, at its first date.")
    ] = False,
    by: options.By = None,
    claims: Annotated[
        str | None, Option(metavar="FILE", help="Look up the origin and segments here, by claim_id.")
    ] = None,
    grain: Annotated[GrainName, Option(help="The length of an origin period.")] = "year",
    dev_grain: Annotated[GrainName | None, Option(help="A finer step between ages.")] = None,
    year_end: options.YearEnd = "12",
    as_of: options.AsOf = None,
    large: Annotated[
        float | None, Option(metavar="AMOUNT", help="Set apart claims that have ever been above this amount.")
    ] = None,
    large_on: Annotated[
        str | None,
        Option(metavar="COL", help="The amount that --large tests. Default: incurred if a value, else the first."),
    ] = None,
    events_apart: Annotated[
        bool, Option("--events-apart", help="Set apart each event's claims, by their event_id or by --events.")
    ] = False,
    events: Annotated[
        str | None, Option(metavar="FILE", help="The list of events, as for event-project. Implies --events-apart.")
    ] = None,
    records_from: Annotated[
        str | None, Option(metavar="DATE", help="The first day of the records. Earlier cells are unknown, not 0.")
    ] = None,
    show: Annotated[
        Literal["triangle", "wide", "ratios"] | None, Option(help="Print this table instead of the triangle.")
    ] = None,
    report: options.ReportFile = None,
    *,
    inputs: BookInputs,
) -> None:
    """\b
    Example: perilkit triangle payments.csv --grain quarter --by segment

    Sum payments, movements, loss runs or claims into triangles: a row a known cell, zeros included.
    """
    from perilkit.reserving.triangle import build_triangle
    from perilkit.reserving.triangles.triangle_table import label_columns, link_ratios, wide
    from perilkit.tables.dates import parse_option_period

    month = options.parse_month(year_end)
    valuation = options.parse_as_of(as_of, month)
    first_day = parse_option_period("--records-from", records_from).start if records_from else None
    triangle = build_triangle(
        inputs.open(job, [claims], files or ["-"], valuation, events=events, are_movements_first=True)
        if claims
        else inputs.open(job, files, None, valuation, events=events),
        origin=origin,
        dated=date,
        values=split(value),
        by=split(by),
        grain=grain,
        dev_grain=dev_grain,
        year_end=month,
        count=count,
        count_claims=count_claims,
        large=large,
        large_on=large_on,
        events_apart=events_apart or bool(events),
        records_from=first_day,
    )

    def view(name: str) -> "View":
        from perilkit_cli.terminal import View

        caption = "Link ratios, by starting age" if name == "ratios" else "Cumulative, by age"
        frame = link_ratios(triangle) if name == "ratios" else wide(triangle)
        return View(
            frame, label_columns(triangle), alike=True, caption=f"{caption}, valued at {triangle['valuation'].max()!s}."
        )

    def describe() -> "Report":
        from perilkit.publish.reserving.reports import triangle_report

        return triangle_report(triangle)

    job.deliver(
        {"triangle": lambda: triangle, "wide": lambda: wide(triangle), "ratios": lambda: link_ratios(triangle)},
        view=view,
        report=describe,
    )
