"""Frequency times severity, as one base and its relativities."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from perilkit_cli import options

if TYPE_CHECKING:
    from perilkit.publish.report import Report
    from perilkit_cli.job import Job


@options.with_shared_options
def command(
    job: "Job",
    frequency: Annotated[
        Path, Argument(metavar="FREQUENCY_MODEL", help="A GLM of the number of claims or, alone, of the pure premium.")
    ],
    severity: Annotated[
        Path | None, Argument(metavar="[SEVERITY_MODEL]", help="A GLM of the cost of one claim.", show_default=False)
    ] = None,
    report: options.ReportFile = None,
) -> None:
    """\b
    Example: perilkit rate-table freq.model cost.model -o rates.csv

    Write GLMs as one table of relativities, which perilkit predict takes as a model, edited or not.
    """
    from perilkit.models import rate_table
    from perilkit.models.model_file import rebuild

    models = [job.open_model(path, {"plain": rebuild}) for path in (frequency, severity) if path]
    rates = rate_table(*models)

    def describe() -> "Report":
        from perilkit.publish.models.rates import rate_table_report

        return rate_table_report(models, rates)

    job.deliver({"rates": rates.clone}, report=describe)
