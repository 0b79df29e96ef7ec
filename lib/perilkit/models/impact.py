"""Predictions set beside today's premiums and the actual claims: what a new tariff would change, and for whom."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from perilkit.arrays import Flags, Floats, Integers
from perilkit.book.units import USUAL_LOSS_RATIO, factor_to_losses
from perilkit.errors import DataError, UsageError
from perilkit.messages import counted, note, phrase, warn
from perilkit.models.loading import feature_column
from perilkit.models.model import Model
from perilkit.models.validation import scores
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.tables.roles import names_a_code, plain

_CHANGES = np.array([0.02, 0.05, 0.1, 0.15, 0.25, 0.5])  # the edges of the bands, on each side of no change
_DECIMALS = 9  # of a change, so that rounding does not carry a capped one into the next band
_BISECTIONS = 100
_LEAST_EXPOSURE_SPREAD, _LEAST_ELASTICITY = 0.1, 0.5  # of ln(exposure), and of the premium in the exposure
_MOST_YEARS = 3  # a median exposure above this is in months or days
_LEAST_YEARS = 1e-9  # so that a row without exposure still has a change


@dataclass(frozen=True)
class Review:
    """What the predictions are to be compared with. The fields are arguments of `predict`."""

    current: str | None
    actual: str | None
    one_way: Sequence[str]
    max_change: float | None
    total_change: float | None

    def __post_init__(self) -> None:
        if not self.current and (self.max_change is not None or self.total_change is not None):
            raise UsageError("--max-change and --total-change need --current COL.")
        if self.max_change is not None and not 0 < self.max_change <= 1:
            raise UsageError("--max-change takes a share above 0, up to 1; for 15% write 0.15.")
        if not -1 < (self.total_change or 0) <= 1:
            raise UsageError("--total-change takes a share above -1, up to 1; for 5% write 0.05.")
        if abs(self.total_change or 0) > (self.max_change or math.inf):
            raise UsageError("--total-change is beyond --max-change, so no premiums can meet both.")

    @property
    def is_asked(self) -> bool:
        return bool(self.current or self.actual or self.one_way)


class Comparison:
    """The predicted rows that can be compared, with their amounts: `predicted`, and any `actual` and premiums."""

    def __init__(self, model: Model, table: Table, prediction: Floats, review: Review, *, skips_blanks: bool) -> None:
        """`prediction` has a value for each of the table's rows, NaN where one was skipped."""
        recipe, self._table = model.recipe, table
        actual = review.actual or (
            recipe.target if recipe.target and not recipe.positive and table.find(recipe.target) else None
        )
        if not (actual or review.current):
            raise UsageError("--one-way needs the actual amounts; give --actual COL.")
        roles = {"current": review.current, "actual": actual, "exposure": recipe.exposure}
        roles["weight"] = recipe.weight if recipe.weight and table.find(recipe.weight) else None
        wanted = {role: (table.require(name, f"--{role}"), Kind.NUMBER) for role, name in roles.items() if name}
        kinds = {each.name: Kind.NUMBER if each.codes is None else Kind.TEXT for each in model.preparation.features}
        for name in review.one_way:
            kinds.setdefault(name, Kind.TEXT if names_a_code(table.require(name, "--one-way")) else Kind.INFERRED)
        frame = table.read(wanted | {f"x{name}": (table.require(name), kind) for name, kind in kinds.items()})
        if actual and not review.actual:
            if frame["actual"].count():
                note(f"The actual amounts are {actual}, the model's target (--actual names another column).")
            else:
                frame = frame.drop("actual")
        self._is_compared = self._comparable(frame, ~np.isnan(prediction), roles, skips_blanks)
        self._frame, self._features = frame.filter(self._is_compared), list(kinds)
        weight, exposure = (self._numbers(role) for role in ("weight", "exposure"))
        self._volume, self._amounts = weight * exposure, {"predicted": weight * prediction[self._is_compared]}
        if "actual" in frame.columns:
            self._amounts["actual"] = self._numbers("actual") * (weight if actual == recipe.target else 1)
        if review.current:
            heading, written = wanted["current"][0], self._numbers("current")
            years = _years_to_earn(written, self._volume, heading)
            losses, of_losses = self._amounts["predicted"], recipe.target or ""
            if "actual" in self._amounts:
                losses, of_losses = self._amounts["actual"], wanted["actual"][0]
            times = float(losses.sum() / (written * years).sum() / USUAL_LOSS_RATIO)
            # What turns a premium as written into one for the row's exposure, in the unit of the losses.
            self._to_compare = years * factor_to_losses(table.name, heading, [of_losses], times)
            current = self._amounts["current"] = written * self._to_compare
            self._amounts["proposed"] = proposed_premiums(self._amounts["predicted"], current, review)

    def _numbers(self, role: str) -> Floats:
        return self._frame[role].to_numpy() if role in self._frame.columns else np.ones(self._frame.height)

    def _comparable(self, frame: pl.DataFrame, is_kept: Flags, roles: dict[str, str | None], skips: bool) -> Flags:
        """Flag the predicted rows that have the amounts to compare. Any other stops, or is left out with a warning."""
        needs = {
            "current": (pl.col("current") > 0, phrase("a premium above 0")),
            "actual": (pl.lit(True), phrase("an amount")),
        }
        for role in (role for role in needs if role in frame.columns):
            is_valid, needed = needs[role]
            is_bad = (
                is_kept & ~frame.select((is_valid & pl.col(role).is_finite()).fill_null(False)).to_series().to_numpy()
            )
            if not skips:
                fault = f"{roles[role]} is {{}}, not {needed}; correct it, or leave such rows out with --blanks skip"
                self._table.refuse(frame.filter(is_bad), fault, role)
            elif is_bad.any():
                rows = counted(int(is_bad.sum()), "row")
                warn(
                    phrase(
                        "Left out of the comparison: {rows} whose {column} is not {own_need}.",
                        rows=rows,
                        column=roles[role],
                        own_need=needed,
                    )
                )
            is_kept = is_kept & ~is_bad
        if not is_kept.any():
            raise DataError(f"{self._table.name} has no row left to compare; check the columns that are named.")
        return is_kept

    def _change(self) -> Floats:
        return self._amounts["proposed"] / self._amounts["current"] - 1

    def added_columns(self) -> pl.DataFrame:
        """Return `proposed` and `change` for each of the table's rows. `proposed` is in the current premium's terms."""
        columns = np.full((2, len(self._is_compared)), np.nan)
        columns[:, self._is_compared] = self._amounts["proposed"] / self._to_compare, self._change()
        return pl.DataFrame({"proposed": columns[0], "change": columns[1]}, nan_to_null=True)

    def _sums(self, band: Integers) -> pl.DataFrame:
        """Add up the rows, the exposure and each amount by band. Without actual amounts, their column is blank."""
        rows = np.bincount(band)
        sums = {name: np.bincount(band, each) for name, each in {"exposure": self._volume, **self._amounts}.items()}
        frame = pl.DataFrame({"band": np.arange(len(rows)), "rows": rows, **sums}).filter(rows > 0)
        return frame if "actual" in sums else frame.with_columns(actual=pl.lit(None, pl.Float64))

    def impact(self) -> pl.DataFrame:
        """Tabulate the rows in bands of premium change. A change on an edge is in the band nearer to no change."""
        change = self._change().round(_DECIMALS)
        sums = self._sums(len(_CHANGES) + np.sign(change).astype(int) * np.searchsorted(_CHANGES, np.abs(change)))
        edges = pl.Series([None, *-_CHANGES[::-1], *_CHANGES, None], dtype=pl.Float64)
        return sums.select(
            edges.gather(sums["band"]).alias("from"),
            edges.gather(sums["band"] + 1).alias("to"),
            *("rows", "exposure", "current", "proposed"),
            (pl.col("proposed") / pl.col("current") - 1).alias("change"),
            *("predicted", "actual"),
            current_loss_ratio=pl.col("actual") / pl.col("current"),
            proposed_loss_ratio=pl.col("actual") / pl.col("proposed"),
        )

    def double_lift(self) -> pl.DataFrame:
        """Tabulate bands of equal exposure, from the lowest prediction over current premium to the highest.

        Each amount is per unit of exposure and relative to its own mean, so the better tariff is the nearer to actual.
        """
        ratio = self._amounts["predicted"] / self._amounts["current"]
        sums = self._sums(scores.bands_of_equal_volume((ratio / ratio.mean()).round(_DECIMALS), self._volume))
        amounts, exposure = pl.col("actual", "current", "predicted"), pl.col("exposure")
        relative = (amounts / amounts.sum() * exposure.sum() / exposure).fill_nan(None)
        return sums.select(pl.int_range(1, pl.len() + 1).alias("band"), "rows", "exposure", relative)

    def levels(self) -> pl.DataFrame:
        """Tabulate each amount per unit of exposure, by feature and level."""
        amounts = {"observed": self._amounts.get("actual", np.full(len(self._volume), np.nan))}
        amounts |= {role: each for role, each in self._amounts.items() if role != "actual"}
        parts = []
        for name in self._features:
            column = feature_column(self._table, name, self._frame[f"x{name}"], self._frame[ROW], True)
            parts.append(scores.amounts_by_level(self._volume, amounts, name, column))
        if not parts:
            return pl.DataFrame(schema={"feature": str, "level": str})
        levels, figures = (
            pl.concat(parts).with_columns(ratio=pl.col("observed") / pl.col("predicted")),
            pl.col(pl.Float64),
        )
        return levels.with_columns(pl.when(figures.is_finite()).then(figures))


def proposed_premiums(predicted: Floats, current: Floats, review: Review) -> Floats:
    """Return premiums in proportion to the predictions, each within the cap, that add up to the total wanted.

    proposed = k x predicted, held between current x (1 -/+ max_change)
    sum(proposed) = (1 + total_change) sum(current)
    """
    total = (1 + (review.total_change or 0)) * current.sum()
    if (predicted < 0).any() or not predicted.any():
        raise DataError("premiums need predictions of 0 or more, and some above 0; use a model with a log link.")
    scale = total / predicted.sum()
    proposed = scale * predicted
    capped = ""
    if review.max_change is not None:
        least, most = current * (1 - review.max_change), current * (1 + review.max_change)
        is_priced = predicted > 0
        if most[is_priced].sum() + least[~is_priced].sum() < total * (1 - 10.0**-_DECIMALS):
            raise DataError("with some rows predicted at 0, the total cannot be met within --max-change; raise it.")
        # The total rises with k, so bisection finds it; on logarithms, as a prediction may be all but 0.
        low, high = min(total, least.min() or total) / predicted.sum(), (most[is_priced] / predicted[is_priced]).max()
        for _ in range(_BISECTIONS):
            scale = math.sqrt(low * high)
            low, high = (scale, high) if np.clip(scale * predicted, least, most).sum() < total else (low, scale)
        proposed = np.clip(scale * predicted, least, most)
        capped = f", but for {counted(int((proposed != scale * predicted).sum()), 'row')} held at the cap"
    note(
        f"Proposed premiums are {scale:.4g} times the prediction{capped}, and total {total:,.2f} (see --total-change)."
    )
    return np.asarray(proposed)


def _years_to_earn(current: Floats, volume: Floats, name: str) -> Floats:
    """Return each row's exposure if the premium is headed as annual, and else 1.

    The prediction grows with the exposure, so against a premium that does not, short policies would get cuts.
    """
    exposure, premium = np.log(volume[volume > 0]), np.log(current[volume > 0])
    varies = len(exposure) > 1 and exposure.std() > _LEAST_EXPOSURE_SPREAD
    is_flat = varies and np.cov(exposure, premium, bias=True)[0, 1] < _LEAST_ELASTICITY * exposure.var()
    says_annual = re.search("annual|annuel|yearly", plain(name)) and not re.search("earn|acquis", plain(name))
    if says_annual and (is_flat or not varies) and np.median(volume) <= _MOST_YEARS and (volume != 1).any():
        note(f"{name} is annual, so totals count it for each row's exposure; each row's proposed premium is annual.")
        return np.maximum(volume, _LEAST_YEARS)
    if is_flat:
        warn(
            phrase(
                "{name} hardly grows with the exposure, while predictions do; if it is an annual premium, "
                "say annual in its heading, and give the exposure in years.",
                name=name,
            )
        )
    return np.ones(len(current))
