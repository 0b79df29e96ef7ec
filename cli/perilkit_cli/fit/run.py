"""Running a pricing model's fit: from its options to a recipe, and from the fit to its outputs."""

import functools
import re
from typing import TYPE_CHECKING, Any

from perilkit.errors import UsageError
from perilkit.models import Fit, Recipe, fit_model, save_model
from perilkit.models.model_file import rebuild
from perilkit.models.preparation.levels import read_level_map
from perilkit.models.recipe import Engine, read_fixed_rows
from perilkit.models.relativities import Relativities
from perilkit.models.results import GLM_TABLES, SHARED_TABLES, TREE_TABLES
from perilkit.tables.dates import parse_option_period
from perilkit.workers import Workers
from perilkit_cli.fit.pricing_options import Common
from perilkit_cli.job import Job
from perilkit_cli.option_numbers import number_list, number_or_word
from perilkit_cli.options import check_model_name, pairs, parse_as_of, split

if TYPE_CHECKING:
    from perilkit.publish.report import Report
    from perilkit_cli.terminal import View


def grid_values(items: list[str] | None) -> dict[str, list[float]]:
    named = pairs("--grid", items, "depth=3,5")
    return {name.replace("-", "_"): number_list("--grid", text.split(",")) for name, text in named.items()}


def penalty_values(items: list[str] | None) -> dict[str, float]:
    strengths = {name: number_or_word(text) for name, text in pairs("--penalty", items, "postcode=20").items()}
    if not all(isinstance(strength, float) for strength in strengths.values()):
        raise UsageError("--penalty takes one number, as in --penalty postcode=20; repeat it for another feature.")
    return strengths


def run_fit(
    job: Job,
    engine: Engine,
    common: Common,
    workers: Workers | None = None,
    *,
    errors: str | None = None,
    fixed: str | None = None,
    **engine_options: Any,
) -> None:
    """Fit the model and deliver its tables. `engine_options` are further fields of the `Recipe`."""
    check_model_name(common.output, "cost.model")
    lacks_selection = job.shown == "selection" and not engine_options["select"]
    if lacks_selection or (job.shown == "comparison" and common.validate == "none"):
        raise UsageError("--show selection needs --select, and --show comparison a validation.")
    if common.one_way and job.shown != "levels" and not (common.report or job.writes_every_table):
        raise UsageError("--one-way adds to the levels table; give --show levels, --report or --out-dir.")
    data = job.open(common.files)
    if fixed:
        engine_options["fixed"] = read_fixed_rows(job.open([fixed]))
    recipe = _recipe(job, engine, common, engine_options)
    compared = job.open_model(common.compare, {"plain": rebuild}) if common.compare else None
    fit = fit_model(
        data,
        recipe,
        validate=common.validate,
        folds=common.folds,
        compare=compared,
        errors=errors,
        one_way=split(common.one_way),
        dated=common.date,
        as_of=parse_as_of(common.as_of),
        index=job.open([common.index]) if common.index else None,
        index_to=parse_option_period("--index-to", common.index_to).end if common.index_to else None,
        bad_rows=common.bad_rows,
        level=common.level,
        workers=workers,
    )

    def describe() -> "Report":
        from perilkit.publish.models.fit import fit_report

        return fit_report(fit, common.level)

    names = (*SHARED_TABLES, *(GLM_TABLES if engine == "glm" else TREE_TABLES))
    job.deliver(
        {name: functools.partial(getattr, fit, name) for name in names},
        view=functools.partial(_view, fit, common.level),
        report=describe,
        saved=(common.output, lambda path: save_model(fit.model, path)) if common.output else None,
    )


def _recipe(job: Job, engine: Engine, common: Common, engine_options: dict[str, Any]) -> Recipe:
    bands = {
        name: int(text[1:]) if re.fullmatch(r"q\d+", text) else number_list("--band", text.split(","))
        for name, text in pairs("--band", common.band, "age=25,40,60").items()
    }
    groups = pairs("--group", split(common.group), "zone=5")
    if not all(count.isdecimal() for count in groups.values()):
        raise UsageError("--group takes a whole number of groups, as in --group zone=5.")
    cap, cap_quantile = _cap(common.cap) if common.cap else (None, None)
    features, categorical = split(common.features), split(common.categorical)
    shaped = [name for option in ("log", "smooth", "credibility") for name in engine_options.get(option, ())]
    implied = dict.fromkeys([*categorical, *shaped, *Relativities.of(engine_options.get("fixed", ())).columns])
    return Recipe(
        engine=engine,
        target=common.target,
        features=[*features, *(name for name in implied if name not in features)],
        categorical=categorical,
        family=common.family,
        power=common.power,
        positive=common.positive,
        exposure=common.exposure,
        weight=common.weight,
        offset=common.offset,
        impute=common.impute,
        neighbours=common.neighbours,
        max_missing=common.max_missing,
        bands=bands,
        groups={name: int(count) for name, count in groups.items()},
        level_map=read_level_map(job.open([common.level_map])) if common.level_map else {},
        cap=cap,
        cap_quantile=cap_quantile,
        seed=common.seed,
        **engine_options,
    )


def _cap(text: str) -> tuple[float | None, float | None]:
    """Read --cap as an amount or as a quantile, the other being None. A percentage may have a decimal comma."""
    cap, *others = number_list("--cap", re.sub(r"(?:,(\d+))?%$", lambda m: f".{m[1]}" if m[1] else "", text).split(","))
    if others:
        raise UsageError("--cap takes one amount, without separators.")
    return (None, cap / 100) if text.endswith("%") else (cap, None)


def _view(fit: Fit, level: float, name: str) -> "View":
    """Lay out one of the fit's tables for a terminal."""
    from perilkit_cli.terminal import View

    if name == "scores":
        caption = "Lower deviance is better. Balance is the predicted total over the observed one."
        return View(fit.scores.drop("normalised_gini"), caption=caption)
    if name == "coefficients":
        return View(
            fit.coefficients.drop("feature", "level", "exposure"), caption=f"low and high: {level * 100:g}% interval."
        )
    return View(getattr(fit, name))
