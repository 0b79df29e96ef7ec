"""Read adjusters' reports to a table of cost by item."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from perilkit.errors import UsageError
from perilkit_cli import options

if TYPE_CHECKING:
    from perilkit.publish.report import Report
    from perilkit_cli.job import Job
    from perilkit_cli.terminal import View


@options.with_shared_options
def command(
    job: "Job",
    paths: Annotated[
        list[str], Argument(metavar="PATH...", help="Folders, files or globs: documents, scans, e-mails, zips.")
    ],
    basis: Annotated[
        Literal["gross", "net", "gross-ex-vat", "net-ex-vat"],
        Option(help="Item amounts before (gross) or after (net) depreciation, with VAT or without."),
    ] = "gross",
    vocabulary: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="A TOML file of phrases to add to the built-in ones. Repeatable."),
    ] = None,
    overrides: Annotated[
        str | None, Option(metavar="FILE", help="A table of your corrections: file, field, value, [place].")
    ] = None,
    cache: Annotated[
        Path | None, Option(metavar="FILE", help="Where readings are kept for a rerun. Default: your cache folder.")
    ] = None,
    no_cache: Annotated[bool, Option("--no-cache", help="Read every file, and keep nothing.")] = False,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
    show: Annotated[
        Literal["reports", "items", "review", "labels", "set-aside", "summary", "text"] | None,
        Option(
            help="Which table to print. Default: reports, a row a file. Review groups the files by cause; labels ranks "
            "the unknown labels by amount. All but reports and summary quote the documents."
        ),
    ] = None,
    report: options.ReportFile = None,
) -> None:
    """\b
    Example: perilkit extract-reports reports --show summary

    Read Word and PDF reports to one row a file. A row is ok only if its arithmetic holds and every label is understood.
    """
    from perilkit.adjusting.reader.cache import default_cache
    from perilkit.adjusting.reader.extraction import document_text, extract_reports
    from perilkit.adjusting.reader.finding import files_holding, find_files
    from perilkit.workers import Workers

    order: Any = job.read_options.date_order
    if cache and no_cache:
        raise UsageError("--cache and --no-cache contradict each other; give one.")
    if order == "year-first" or (job.read_options.decimal and not overrides):
        raise UsageError("--decimal and --date-order year-first do not apply to reports; drop them.")
    if show == "text":
        if basis != "gross" or any((vocabulary, overrides, cache, jobs, cluster, report, order)):
            raise UsageError("--show text prints the documents as they are, and takes no other option.")
        text = document_text(paths)
        job.protect(list(find_files(paths)[0].values()))
        job.deliver({"text": lambda: text})
        return
    extraction = extract_reports(
        paths,
        basis=basis,
        vocabulary=[job.uses(path) for path in vocabulary or []],
        overrides=job.open([overrides]) if overrides else None,
        date_order=order,
        cache=None if no_cache else cache or default_cache(),
        workers=Workers(jobs, cluster),
    )
    job.protect(files_holding(extraction.files))
    tables = {
        "reports": lambda: extraction.reports,
        "items": lambda: extraction.items,
        "review": lambda: extraction.review,
        "labels": lambda: extraction.labels,
        "set-aside": lambda: extraction.set_aside,
        "summary": lambda: extraction.summary.lazy(),
    }

    def view(name: str) -> "View":
        from perilkit_cli.terminal import View

        frame = tables[name]()
        if name == "review":
            shown = ["cause", "cause_files", "file", "reason", "total", "unknown_label", "unknown_amount"]
            caption = "A pipe or -o has every column. --show labels ranks all the unknown labels."
            return View(frame.select(shown), sections=["cause", "cause_files"], alike=True, caption=caption)
        if name != "reports":
            return View(frame, alike=True)
        names = frame.collect_schema().names()
        shown = [each for each in names[: names.index("version")] if each != "policy_id"]
        return View(frame.select(shown), alike=True, caption="A pipe or -o has every column.")

    def describe() -> "Report":
        from perilkit.publish.adjusting.extracting import extraction_report

        return extraction_report(extraction, paths)

    job.deliver(tables, view=view, report=describe)
