"""Claims and their cost from a storm's gusts."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

from typer import Argument, Option

from perilkit.errors import UsageError
from perilkit_cli import options
from perilkit_cli.book_options import BookInputs, ClaimMovements
from perilkit_cli.options import number_or_word, pairs, parse_as_of, split

if TYPE_CHECKING:
    from perilkit.publish.report import Report
    from perilkit.wind import WindData
    from perilkit_cli.job import Job
    from perilkit_cli.terminal import View

Names = list[str] | None
PastDeductible = Annotated[
    float | None,
    Option(metavar="AMOUNT", min=0, help="The deductible that the past claims are net of; 0 if they are before any."),
]
Shown = Literal[
    "scores",
    "backtest",
    "coefficients",
    "storms",
    "curves",
    "shapes",
    "tests",
    "selection",
    "steps",
    "residuals",
    "one-way",
    "screening",
    "cells",
    "left-out",
]


@dataclass
class WindInputs:
    files: Annotated[Names, Argument(metavar="[EXPOSURE]...", help="Policies by place and kind of risk.")] = None
    footprints: Annotated[Names, Option(metavar="FILE", help="gust_kmh by event_id and place. Repeatable.")] = None
    places: Annotated[str | None, Option(metavar="FILE", help="By place: norm_zone, population, lat, lon.")] = None
    events: Annotated[str | None, Option(metavar="FILE", help="By event_id: start, end, family, return_period.")] = None
    units: Annotated[str | None, Option(metavar="UNIT", help="The gusts' unit, if their column does not say.")] = None
    in_force: options.InForce = None

    def open(self, job: "Job") -> "WindData":
        from perilkit.wind import WindData

        exposure, footprints = job.open(self.files), job.open(self.footprints) if self.footprints else None
        places, events = (job.open([given]) if given else None for given in (self.places, self.events))
        return WindData(exposure, footprints, places, events, self.units, options.parse_in_force(self.in_force))


@options.with_shared_options
def command(
    job: "Job",
    inputs: WindInputs,
    claims: Annotated[
        Names,
        Option(metavar="FILE", help="Claims, a ledger or loss runs. Without it, the exposure needs claims and cost."),
    ] = None,
    movements: ClaimMovements = None,
    output: Annotated[Path | None, Option("--output", "-o", metavar="MODEL", help="Save the model here.")] = None,
    features: Annotated[
        Names,
        Option(metavar="COLS", help="The risk factors, or none. Default: occupancy, norm_zone, town_size, company."),
    ] = None,
    cost_features: Annotated[
        Names,
        Option(metavar="COLS", help="The risk factors of a claim's cost, if they differ; sum_insured may be one."),
    ] = None,
    reference: Annotated[Names, Option(metavar="COL=LEVEL,...", help="The level whose relativity is 1.")] = None,
    level_map: Annotated[str | None, Option(metavar="FILE", help="Merge levels: feature, level, group.")] = None,
    covers: Annotated[Names, Option(metavar="NAMES", help="The covers that are wind. Default: by their names.")] = None,
    waived: Annotated[Names, Option(metavar="EVENTS", help="Take off the deductible that these storms waived.")] = None,
    past_deductible: PastDeductible = None,
    match: Annotated[
        Literal["code", "window"] | None,
        Option(help="How claims find their storm. Default: by code if they have one, else by date and area."),
    ] = None,
    postcodes: Annotated[str | None, Option(metavar="FILE", help="Two columns: a claim's code, its place's.")] = None,
    drop_unmatched: Annotated[
        bool, Option("--drop-unmatched", help="Add no load for the claims that match no policies.")
    ] = False,
    index: Annotated[str | None, Option(metavar="FILE", help="Restate costs by an index: period, value.")] = None,
    as_of: options.AsOf = None,
    method: Annotated[
        Literal["storm-effects", "source"],
        Option(help="storm-effects gives each storm its own level; source pools them, as Lopes (2015)."),
    ] = "storm-effects",
    threshold: Annotated[
        float | None,
        Option(metavar="KMH", help="A storm is major if the 95th percentile of its gusts passes this. Default: 130."),
    ] = None,
    one_family: Annotated[bool, Option("--one-family", help="One curve for major and minor storms.")] = False,
    curve: Annotated[
        Literal["beta", "lognormal", "weibull", "makeham", "mbbefd"], Option(help="The frequency curve.")
    ] = "beta",
    wind_range: Annotated[str | None, Option(metavar="LOW,HIGH", help="Fit on these wind classes only.")] = None,
    cost_threshold: Annotated[
        float | None, Option(metavar="KMH", help="The gust from which a claim's cost rises. Default: the best fit.")
    ] = None,
    trim: Annotated[
        float, Option(metavar="SHARE", help="The share of outlying cells to keep out of the curves.")
    ] = 0.001,
    draws: Annotated[int, Option(metavar="N", min=0, max=10_000, help="Bootstrap draws, for predict's margins.")] = 0,
    bootstrap: Annotated[Literal["parametric", "residual"], Option(help="How the draws are made.")] = "parametric",
    level: options.Level = 0.9,
    seed: options.Seed = 1,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
    show: Annotated[Shown | None, Option(help="Print this table instead of the scores.")] = None,
    report: options.ReportFile = None,
    *,
    book: BookInputs,
) -> None:
    """\b
    Example: perilkit fit wind exposure.csv --claims claims.csv --footprints footprints.csv --places places.csv -o wind.model

    Learn how claims and their cost depend on the gust and the kind of risk, and validate it a storm at a time.
    """  # noqa: E501
    from perilkit.models.preparation.levels import read_level_map
    from perilkit.wind import WindRecipe, fit_wind, save_wind_model

    options.check_model_name(output, "wind.model")
    if one_family and threshold is not None:
        raise UsageError("--threshold parts two families, and --one-family has one; drop either.")
    if (draws and not output) or (seed != 1 and not draws):
        raise UsageError("--seed is for --draws, and the draws are kept in the model of -o.")
    workers, data = job.workers(jobs, cluster), inputs.open(job)
    recipe = WindRecipe(
        features=_names(features),
        cost_features=_names(cost_features),
        references=pairs("--reference", split(reference), "norm_zone=1"),
        level_map=read_level_map(job.open([level_map])) if level_map else {},
        method=method,
        threshold=None if one_family else WindRecipe.threshold if threshold is None else threshold,
        curve=curve,
        wind_range=_wind_range(wind_range),
        cost_threshold=cost_threshold,
        trim=trim,
        covers=split(covers),
        waived=split(waived),
        drop_unmatched=drop_unmatched,
        draws=draws,
        bootstrap=bootstrap,
        seed=seed,
        past_deductible=past_deductible,
    )
    opened, given = book.open_if_given(job, claims, movements), {"postcodes": postcodes, "index": index}
    others: dict[str, Any] = {name: job.open([each]) for name, each in given.items() if each}
    fit = fit_wind(data, opened, recipe, as_of=parse_as_of(as_of), level=level, workers=workers, match=match, **others)
    tables = {name: functools.partial(getattr, fit, name.replace("-", "_")) for name in get_args(Shown)}

    def view(name: str) -> "View":
        from perilkit_cli.terminal import View

        caption = "Each storm left out in turn. Errors are mean absolute shares; balance is predicted over actual."
        return View(tables[name](), caption=caption if name == "scores" else "")

    def describe() -> "Report":
        from perilkit.publish.weather.wind import wind_fit_report

        return wind_fit_report(fit, level)

    saved = (output, lambda path: save_wind_model(fit.model, path)) if output else None
    job.deliver(tables, view=view, report=describe, saved=saved)


def _names(given: Names) -> list[str] | None:
    return [name for name in split(given) if name != "none"] if given else None


def _wind_range(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    ends = [number_or_word(each) for each in split([text])]
    if len(ends) != 2 or not all(isinstance(each, float) and abs(each) < 1000 for each in ends):
        raise UsageError("--wind-range takes the lowest and highest km/h to fit on, as in 70,160.")
    return ends[0], ends[1]
