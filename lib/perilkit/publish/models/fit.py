"""The report of `fit` for a pricing model, and the tables of scores that other fits share."""

import re
from typing import Any

import polars as pl

from perilkit.messages import phrase
from perilkit.models import Fit, Model
from perilkit.models.model import RATE_TABLE
from perilkit.models.results import GLM_TABLES, SHARED_TABLES, TREE_TABLES
from perilkit.publish.charts import (
    range_lines,
)
from perilkit.publish.grids import Kind, heading, tabulate
from perilkit.publish.language import recognised, separator, tr
from perilkit.publish.models.charts import (
    importance_chart,
    level_name,
    lorenz_chart,
    observed_against_predicted,
    one_way_section,
    relativity_chart,
    residual_chart,
)
from perilkit.publish.report import (
    Block,
    Grid,
    Headline,
    Report,
    Section,
    paragraph,
    range_name,
)

_COST_FAMILIES = ("gamma", "tweedie", "inverse-gaussian")
_ENGINES = {"glm": "GLM", "tree": phrase("tree"), "forest": phrase("random forest"), "xgboost": phrase("boosted trees")}
_MOST_FEATURES = 10


def fit_report(fit: Fit, level: float) -> Report:
    """Describe a fit: its scores against a flat rate first, then its charts."""
    model = fit.model
    is_glm, sample = model.recipe.engine == "glm", fit.scores["sample"][0]
    own, *_, baseline = fit.scores.filter(sample=sample).iter_rows(named=True)
    gain = 1 - own["deviance"] / baseline["deviance"]
    text = paragraph(
        tr(
            "On the {rows:,} rows of {sample}, the model's deviance is {gain:.1%} below that of a flat rate."
            if gain > 0
            else "On the {rows:,} rows of {sample}, the model's deviance is {gain:.1%} above that of a flat rate.",
            rows=own["rows"],
            sample=sample_name(sample),
            gain=abs(gain),
        ),
        tr("It predicts {balance:.1%} of the observed total.", balance=own["balance"]) if own["balance"] else "",
        tr("It has not been validated, so these scores flatter it.") * (sample == "training"),
    )
    answer: list[Block] = [text, scores_grid(fit.scores, kind_of(model))]
    answer += [comparison_grid(fit.comparison, level)] if fit.comparison.height else []
    figures: list[tuple[str, Any, Kind]] = [
        (tr("Deviance explained"), gain, "percent"),
        ("Gini", own["gini"], "number"),
        (tr("Predicted over observed"), own["balance"], "percent"),
    ]
    tables = [
        name
        for name in (*SHARED_TABLES, *(GLM_TABLES if is_glm else TREE_TABLES))
        if name not in ("residuals", "screening", "tests")
    ]
    return Report(
        tr("Model fit"),
        model_title(model),
        answer,
        [Headline(label, value, kind) for label, value, kind in figures if value is not None],
        fit_sections(fit, level),
        {name: getattr(fit, name) for name in tables if getattr(fit, name).height},
    )


def sample_name(sample: str) -> str:
    return (
        tr("the training sample")
        if sample == "training"
        else tr("the held-out sample")
        if sample == "held-out"
        else recognised(sample)
    )


def kind_of(model: Model) -> Kind:
    """Tell whether one row's prediction is money. Only a family of costs says so; a rate table may be of counts."""
    return "price" if not model.is_rate_table() and model.family.name in _COST_FAMILIES else "number"


def model_title(model: Model) -> str:
    """Say what the model predicts and how. The target and the exposure are the user's columns."""
    recipe = model.recipe
    if model.is_rate_table():
        return tr("Rate table {file}", file=model.provenance[RATE_TABLE])
    subject = recipe.target
    subject = tr("{target} per {exposure}", target=subject, exposure=recipe.exposure) if recipe.exposure else subject
    engine, family = _ENGINES[recipe.engine], recognised(model.family.name, "scores")
    return tr("{subject}: {family} {engine}", subject=subject, family=family, engine=engine)


def comparison_grid(comparison: pl.DataFrame, level: float) -> Grid:
    caption = tr("Difference in mean deviance on the same rows, with its {range}.", range=range_name(level))
    words = ["model", "against", "verdict", "part"]
    return tabulate(comparison, tr("Comparison"), words=words, context="scores", caption=caption)


def scores_grid(scores: pl.DataFrame, kind: Kind, caption: str = "") -> Grid:
    """Tabulate models' scores. `kind` is that of one row's target."""
    return tabulate(
        scores.drop("normalised_gini", strict=False),
        tr("Scores"),
        prices=["rmse", "mae"] if kind == "price" else (),
        percent=["balance"],
        words=["model", "sample", "segment", "part"],
        places={"gini": 3},
        context="scores",
        caption=paragraph(tr("Balance is the predicted total over the observed one."), caption),
    )


def fit_sections(fit: Fit, level: float) -> list[Section]:
    """Chart how well a model ranks, what drives it, each feature's fit, and its residuals."""
    kind = kind_of(fit.model)
    ranking: list[Block] = [
        observed_against_predicted(
            tr("Lift"), fit.lift, "band", tr("Rows in bands of equal exposure, from the lowest prediction up."), kind
        )
    ]
    ranking += [lorenz_chart(fit)] * (fit.scores["gini"][0] is not None)
    features = fit.importance["feature"].head(_MOST_FEATURES).to_list()
    sections = [Section(tr("How well it ranks"), ranking)]
    if features:
        sections += [
            Section(tr("What drives it"), [importance_chart(fit.importance)]),
            one_way_section(tr("Feature by feature"), fit.levels, features, kind),
        ]
    if outside := [
        name for name in fit.levels["feature"].unique(maintain_order=True) if name not in fit.model.recipe.features
    ]:
        sections.append(one_way_section(tr("Outside the model"), fit.levels, outside, kind))
    if fit.model.recipe.engine == "glm":
        sections.insert(2, Section(tr("Relativities"), _relativities(fit, features, level)))
    sections.append(Section(tr("Residuals"), [residual_chart(fit.residuals, kind)]))
    return sections


def _term_name(term: str) -> str:
    """Word a term, such as "rooms=>= 5"."""
    feature, is_level, level = term.partition("=")
    if is_level and not re.search(r"[^>]=", level):  # an interaction stays as it is written
        return feature + separator(":") + level_name(level)
    return tr("intercept") if term == "intercept" else term


def coefficients_grid(table: pl.DataFrame, caption: str = "") -> Grid:
    names = {term: _term_name(term) for term in table["term"].drop_nulls()}
    table = table.with_columns(pl.col("term").replace(names))
    return tabulate(table, words=["part"], context="pricing", caption=caption)


def _relativities(fit: Fit, features: list[str], level: float) -> list[Block]:
    coefficients = fit.coefficients
    shown = "relativity" if coefficients["relativity"][0] is not None else "estimate"
    blocks: list[Block] = [coefficients_grid(coefficients.select("term", shown, "low", "high", "p_value"))]
    if fit.terms["penalty"].count():
        blocks.append(
            tabulate(
                fit.terms,
                words=["penalty"],
                context="pricing",
                caption=tr("Under a penalty, the effective number of parameters."),
            )
        )
    for name in features:
        if (rows := coefficients.filter(feature=name)).height > 1:
            caption = paragraph(range_lines(level), tr("A reference or fixed level has none."))
            blocks.append(relativity_chart(tr("{name}: {text}", name=heading(shown), text=name), rows, shown, caption))
    return blocks
