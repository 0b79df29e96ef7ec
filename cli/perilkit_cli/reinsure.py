"""Apply a reinsurance programme to year losses, and price its layers."""

from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from perilkit.errors import UsageError
from perilkit_cli import options
from perilkit_cli.exceedance import Samples, Views, Years, chosen_samples, chosen_views
from perilkit_cli.option_numbers import number_list, number_or_word, share_or_word

if TYPE_CHECKING:
    from perilkit.publish.report import Report
    from perilkit_cli.job import Job
    from perilkit_cli.terminal import View


@dataclass
class LayerOptions:
    """The terms that apply to each --layer. They are lists so that one given twice is seen, and refused."""

    reinstatements: Annotated[
        list[str] | None,
        Option(metavar="N", help="How often the limit is restored, or unlimited. Default: always, free of charge."),
    ] = None
    reinstatement_rates: Annotated[
        list[str] | None,
        Option(
            metavar="RATES",
            help="The price of every reinstatement, or of each, as 1,0.5. Default: 1, for 100% of the premium.",
        ),
    ] = None
    annual_deductible: Annotated[
        list[str] | None, Option(metavar="X", help="What the insurer keeps of a year's claims on the layer.")
    ] = None
    annual_limit: Annotated[list[str] | None, Option(metavar="X", help="The most recovered in a year.")] = None
    placed: Annotated[list[str] | None, Option(metavar="SHARE", help="The share of the layer bought. Default: 1.")] = (
        None
    )
    premium: Annotated[list[str] | None, Option(metavar="X", help="The whole layer's premium.")] = None
    hours: Annotated[
        list[str] | None, Option(metavar="N", help="An hours clause: dated losses within N hours are one occurrence.")
    ] = None

    def read(self, layers: int) -> dict[str, Any]:
        """Return the terms that were given, as numbers."""
        given: dict[str, Any] = {}
        for key, texts in asdict(self).items():
            option = f"--{key.replace('_', '-')}"
            is_a_list = key == "reinstatement_rates"
            if texts and len(set(texts)) > 1 and (layers > 1 or not is_a_list):
                raise UsageError(f"{option} is given twice, and applies to every --layer; use a --programme file.")
            if texts and is_a_list:
                given[key] = number_list(option, options.split(texts if layers == 1 else texts[:1]))
            elif texts:
                given[key] = (share_or_word if key == "placed" else number_or_word)(texts[0])
        return given


@options.with_shared_options
def command(
    job: "Job",
    files: options.Files = None,
    programme: Annotated[
        list[Path] | None, Option(metavar="FILE", help="The covers, in TOML. Repeat it to compare programmes.")
    ] = None,
    layer: Annotated[
        list[str] | None, Option(metavar="TEXT", help='A layer for each event, as "30 xs 50". Repeat it for a tower.')
    ] = None,
    *,
    terms: LayerOptions,
    loading: Annotated[
        float | None, Option(metavar="X", help="Also price each layer with this share of its standard deviation.")
    ] = None,
    value: Annotated[str | None, Option(metavar="COL", help="The gross losses. Default: loss.")] = None,
    years: Years = None,
    samples: Samples = None,
    view: Views = None,
    show: Annotated[
        Literal["losses", "layers", "programmes", "curves"] | None,
        Option(help="Default: losses, or programmes where there are several."),
    ] = None,
    report: options.ReportFile = None,
) -> None:
    """\b
    Example: perilkit simulate-storms --years 10000 --elt elt.csv | perilkit reinsure --layer "30 xs 50" --show layers

    Add what is ceded and what is kept to each loss.
    """
    from perilkit.treaties import read_programme, reinsure, tower

    given = terms.read(len(layer or []))
    if bool(programme) == bool(layer):
        raise UsageError('give either --programme FILE or --layer "30 xs 50".')
    if programme and (stray := list(given)):
        raise UsageError(f"--{stray[0].replace('_', '-')} is for --layer; put {stray[0]} in the programme's file.")
    if loading is not None and not (show == "layers" or report or job.writes_every_table):
        raise UsageError("--loading appears only in --show layers and --report; add one.")
    is_priced = "premium" in given or show == "layers" or report or job.writes_every_table
    if terms.reinstatement_rates and not is_priced:
        raise UsageError("--reinstatement-rates changes only premiums; add --premium or --show layers.")
    programmes = [tower(layer, **given)] if layer else [read_programme(job.uses(path)) for path in programme or []]
    names = ["losses", "layers", "programmes", "curves"] if len(programmes) == 1 else ["programmes", "layers", "curves"]
    if show and show not in names:
        raise UsageError("--show losses is for one programme; give one, or choose another table.")
    result = reinsure(
        job.open(files),
        programmes,
        value=value,
        years=years,
        loading=loading,
        samples=chosen_samples(samples),
        views=chosen_views(view),
    )

    def describe() -> "Report":
        from perilkit.publish.treaties.reinsurance import reinsurance_report

        return reinsurance_report(result, job.first_table.name, job.steps_behind(job.first_table))

    def at_terminal(name: str) -> "View":
        from perilkit_cli.terminal import View

        return View(getattr(result, name), alike=name not in ("layers", "programmes"))

    tables = {name: result.losses_to_write if name == "losses" else partial(getattr, result, name) for name in names}
    job.deliver(tables, view=at_terminal, report=describe)
