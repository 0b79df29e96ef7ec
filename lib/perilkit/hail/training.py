"""The rows and columns that a hail model may learn from."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from perilkit.errors import DataError, UsageError
from perilkit.hail.columns import distinct_list
from perilkit.hail.damage.alternatives import SHARES
from perilkit.hail.damage.feature_table import EXPOSURE, LOSS, FeatureRows, read_rows
from perilkit.hail.grids.statistics import BAND_COLUMNS, statistic_names
from perilkit.hail.recipe import HailRecipe, Method
from perilkit.hail.two_stage.ensemble import Gate
from perilkit.messages import counted, note, phrase, warn
from perilkit.tables.reader import Table

_FROM_CLAIMS = ("loss", "claims", "damage_rate", "loss_class", "event_class", "age_days")
_USUAL = ("house_share",)
_USUAL_IN_TWO_STAGE = ("house_share", "hazard_band", "places_hit")
_TOO_ALIKE, _FEWEST_ROWS_COMPARED = 0.9999, 10  # a correlation with the loss, and the rows that it needs


@dataclass(frozen=True)
class Training:
    """The rows to learn from, with the columns that each method uses."""

    rows: FeatureRows
    recipe: HailRecipe
    settings: str
    covariates: dict[Method, list[str]]
    weather: list[str]  # the two-stage method's candidates
    gate: Gate | None
    is_capped: bool


def is_two_stage(method: str) -> bool:
    return method.startswith("source")


def prepare(table: Table, recipe: HailRecipe) -> Training:
    """Read and check the table of features, and choose each method's columns."""
    covariates = {method: _covariates(table, recipe, method) for method in recipe.methods}
    weather, gate = _weather(table, recipe) if any(map(is_two_stage, recipe.methods)) else ([], None)
    others = list(dict.fromkeys(name for names in covariates.values() for name in names))
    hail = [*(BAND_COLUMNS if "curve" in recipe.methods else SHARES), *weather]
    extras = [name for name in ("cells", "age_days", "max_max") if name in table.columns]
    frame, settings = read_rows(table, recipe.exposure, list(dict.fromkeys([*hail, *others, *extras])), recipe.target)
    frame = _usable(table, frame, recipe, hail)
    for name in others:
        if recipe.features is None and frame[name].has_nulls():
            note(f"{name} is not used, since it is blank in {counted(frame[name].null_count(), 'row')}.")
            covariates = {method: [each for each in names if each != name] for method, names in covariates.items()}
            continue
        table.refuse(frame.filter(pl.col(name).is_null()), f"{name} is blank; fill it, or drop it from --features")
        likeness = frame.select(pl.max_horizontal(pl.corr(name, x) for x in (LOSS, pl.col(LOSS) / pl.col(EXPOSURE))))
        if frame.height > _FEWEST_ROWS_COMPARED and (likeness.fill_nan(0).item() or 0) > _TOO_ALIKE:
            raise DataError(f"{name} is the loss under another name, so it is unknown on the day; drop it.")
    if not (is_capped := bool((frame[LOSS] <= frame[EXPOSURE]).all())):
        note(f"{recipe.target} passes {recipe.exposure} in some zones, so that is not taken as a limit to the loss.")
    return Training(FeatureRows(frame), recipe, settings, covariates, weather, gate, is_capped)


def _covariates(table: Table, recipe: HailRecipe, method: Method) -> list[str]:
    """Return the columns that a method uses beside the hail. None may come from the claims."""
    if method == "flat":
        return []
    if recipe.features is None:
        return [name for name in (_USUAL_IN_TWO_STAGE if is_two_stage(method) else _USUAL) if name in table.columns]
    names = list(dict.fromkeys(table.require(name, "--features") for name in recipe.features))
    if leaks := [name for name in names if name in _FROM_CLAIMS or name == table.find(recipe.target)]:
        raise UsageError(f"--features {leaks[0]} comes from the claims, which are unknown on the day; drop it.")
    if codes := [name for name in names if name in ("event_id", "zone", "settings")]:
        raise UsageError(f"--features takes numbers, and {codes[0]} is a code; drop it.")
    return names


def _weather(table: Table, recipe: HailRecipe) -> tuple[list[str], Gate]:
    """Return the two-stage method's candidate features, and its gate."""
    found = (re.fullmatch(r"count_([\dp]+)_([\dp]+)_sum", name) for name in table.columns)
    low, high = next((match.groups() for match in found if match), ("2", "4"))
    names = statistic_names((float(low.replace("p", ".")), float(high.replace("p", "."))))
    gate = Gate([f"count_{low}_{high}_sum", f"count_over_{high}_sum"], list(recipe.source.gate))
    candidates = [name for name in (*names, *(f"{name}_pop" for name in names)) if name in table.columns]
    return list(dict.fromkeys([*candidates, *gate.features])), gate


def _usable(table: Table, frame: pl.DataFrame, recipe: HailRecipe, hail: Sequence[str]) -> pl.DataFrame:
    """Leave out the events and zones that cannot be learnt from, saying why."""
    event, loss = pl.col("event_id"), pl.col(LOSS)
    if unknown := [name for name in recipe.exclude if name not in frame["event_id"]]:
        raise UsageError(f"--exclude {unknown[0]} is not among the events: {distinct_list(frame['event_id'])}.")
    frame = frame.filter(~event.is_in(list(recipe.exclude)))
    is_unknown = loss.is_null().all().over(event)
    if (unseen := frame.filter(is_unknown)).height:
        note(f"Left out, since its loss is blank: event {distinct_list(unseen['event_id'])}.")
    frame = frame.filter(~is_unknown)
    table.refuse(frame.filter(loss.is_null()), f"{recipe.target} is blank; write 0 for a zone without claims")
    if "age_days" in frame.columns and (young := frame.filter(pl.col("age_days") < recipe.min_age)).height:
        warn(
            phrase(
                "Left out, since its claims were under {min_age} days old (--min-age): event {events}. "
                "hail-aggregate --develop takes them to ultimate.",
                min_age=recipe.min_age,
                events=distinct_list(young["event_id"]),
            )
        )
        frame = frame.filter(~event.is_in(young["event_id"].implode()))
    for cause, is_out in {
        phrase("no hail features"): pl.any_horizontal(pl.col(hail).is_null()),
        phrase("no exposure"): pl.col(EXPOSURE) == 0,
    }.items():
        if (out := frame.filter(is_out)).height:
            lost = out[LOSS].sum()
            (warn if lost else note)(
                phrase(
                    "Left out {rows} with {own_cause} (loss {lost:,.0f}): zone {zones}.",
                    rows=counted(out.height, "row"),
                    own_cause=cause,
                    lost=lost,
                    zones=distinct_list(out["zone"]),
                )
            )
            frame = frame.filter(~is_out)
    if (refunds := frame.filter(loss < 0)).height:
        warn(
            phrase(
                "The loss is negative in {rows}, {total:,.0f} in all; 0 is used.",
                rows=counted(refunds.height, "row"),
                total=refunds[LOSS].sum(),
            )
        )
    if not frame[LOSS].clip(0).sum():
        raise DataError(f"{table.name} has no loss left to learn from; check the claims given to hail-aggregate.")
    if not frame.select(pl.sum_horizontal(SHARES)).to_series().sum():
        raise DataError(f"{table.name} has no hail over any exposure; check the grid and the events' dates.")
    return frame.with_columns(loss.clip(0))
