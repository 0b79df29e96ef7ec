"""Notes and warnings: about a fit, and where a prediction rests on more than the model has seen."""

import numpy as np
import polars as pl

from perilkit.messages import counted, listed, note, phrase, warn
from perilkit.wind.damage.learning import Cells, DamageFit, storm_of
from perilkit.wind.damage.storm_effects import LOPES_SPREADS
from perilkit.wind.diagnostics.tables import steps
from perilkit.wind.model import WindModel
from perilkit.wind.recipe import MAJOR, MINOR, WindRecipe

_CLAIMS_EXPECTED_FOR_WARNING = 10  # claims expected, over the dispersion
_NEAR_KMH = 10  # of the threshold between the families
_MUCH_ABOVE = 0.05  # of the loss


def report_findings(damage_fit: DamageFit, cells: Cells, recipe: WindRecipe) -> None:
    """Say what was fitted, what was trimmed, and what could not be estimated."""
    for family, (lowest, highest) in damage_fit.core.ranges.items():
        storms = counted(cells.families.count(family), f"{family} storm" if recipe.threshold else "storm")
        note(f"{storms}, fitted from {lowest:g} to {highest:g} km/h.")
    whole, trimmed = (steps(damage_fit).filter(step=step) for step in ("classes", "trimmed"))
    if (removed := whole["cells"] - trimmed["cells"]).sum():
        claims, cost = whole["observed"] - trimmed["observed"]
        fate = (
            phrase("predictions carry no load for them")
            if recipe.follows_lopes
            else phrase("they count again in the final fit")
        )
        (warn if recipe.follows_lopes else note)(
            phrase(
                "Trimming set aside {cells} with {claims:,.0f} claims from the frequency, "
                "and {trimmed:,} costing {cost:,.0f} from the severity; {own_fate}.",
                cells=counted(removed[0], "cell"),
                claims=claims,
                trimmed=removed[1],
                cost=cost,
                own_fate=fate,
            )
        )
    weak = {
        f"{name}={level}": None
        for stage in damage_fit.final
        for name in stage.level_used
        for code, level in enumerate(stage.data.columns[name].levels or ())
        if code != stage.references[name] and not stage.effect_matrix(name)[code, stage.solution.kept].any()
    }
    if weak:
        warn(
            phrase(
                "No estimate for {weak}, with no claims or confounded with the storms: each is priced as its reference "
                "level; merge levels with --level-map.",
                weak=listed(weak),
            )
        )
    if damage_fit.storms.uses_published_spread:
        warn(
            phrase(
                "{storms} cannot show how much storms differ, so ranges take at least the {spread:.0%} found between "
                "six French storms; yours may differ more.",
                storms=counted(len(cells.families), "storm"),
                spread=LOPES_SPREADS[1],
            )
        )
    _warn_of_absent_claims(damage_fit)


def _warn_of_absent_claims(damage_fit: DamageFit) -> None:
    """Warn of a level with no claim in a storm where many are expected.

    One company's claims of an old storm are often missing from a file whose exposure has every company.
    """
    stage, absent = damage_fit.final[0], []
    storms, least = stage.data.columns["storm"].levels or (), _CLAIMS_EXPECTED_FOR_WARNING * max(stage.dispersion, 1)
    for name in stage.level_used:
        column = stage.data.columns[name]
        levels = column.levels or ()
        pair = storm_of(stage.data) * len(levels) + column.values
        is_absent = (np.bincount(pair, stage.data.y) == 0) & (np.bincount(pair, stage.solution.mean) > least)
        absent += [
            phrase(
                "{name}={level} in {storm}", name=name, level=levels[at % len(levels)], storm=storms[at // len(levels)]
            )
            for at in np.flatnonzero(is_absent).tolist()
        ]
    if absent:
        warn(
            phrase(
                "No claim at all for {absent}, where many are expected. If the file lacks them, the model runs low; "
                "give the exposure an event_id, and leave those policies out of those storms.",
                absent=listed(absent, 6),
            )
        )


def is_near_threshold(model: WindModel, gust_p95: float | None) -> bool:
    if model.threshold is None or len(model.core.laws.curves) < 2 or gust_p95 is None:
        return False
    return abs(gust_p95 - model.threshold) <= _NEAR_KMH


def warn_of_limits(model: WindModel, totals: pl.DataFrame, storms: pl.DataFrame) -> None:
    """Warn of storms near the threshold, above the fitted gusts, of an unseen family or with a cut footprint."""
    if (near := totals.filter(pl.col("other_family").is_not_null())).height:
        first = near.row(0, named=True)
        warn(
            phrase(
                "{names}: the 95th percentile of gusts is within {margin} km/h of the {threshold:g} that parts the "
                "families. {storm} costs {prediction:,.0f}, or {other_family:,.0f} in the other family (--show "
                "families).",
                names=_names(near),
                margin=_NEAR_KMH,
                threshold=model.threshold,
                storm=first.get("event_id", phrase("It", context="storm")),
                prediction=first["prediction"],
                other_family=first["other_family"],
            )
        )
    if (far := totals.filter(pl.col("above_share") > _MUCH_ABOVE)).height:
        warn(
            phrase(
                "{names}: up to {share:.0%} of the loss comes from gusts above any that the model was fitted on, "
                "and the range does not allow for a wrong curve.",
                names=_names(far),
                share=far["above_share"].to_numpy().max(),
            )
        )
    storms = storms.rename({"storm": "event_id"}).filter(pl.col("places") > 0)
    for family in (MAJOR, MINOR):
        if family not in model.core.laws.curves and (lone := storms.filter(family=family)).height:
            warn(
                phrase(
                    "{names}: the model has seen no {own_family} storm, and uses its one curve.",
                    names=_names(lone),
                    own_family=phrase("major") if family == MAJOR else phrase("minor"),
                )
            )
    cut = storms.filter(pl.col("places") < model.places / 2, pl.col("stated").is_null())
    if model.threshold and cut.height:
        warn(
            phrase(
                "{names}: the footprint has {places}, and the model's had {fitted:,}; "
                "one cut to the damaged area may pass for a major storm (see --family).",
                names=_names(cut),
                places=counted(cut["places"][0], "place"),
                fitted=model.places,
            )
        )


def _names(frame: pl.DataFrame) -> str:
    names = frame["event_id"].unique(maintain_order=True).to_list() if "event_id" in frame else []
    return listed(filter(None, names), 5) or phrase("The storm")
