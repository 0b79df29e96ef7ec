"""Why the reserve moved since the previous close: actual against expected, and the bridge.

Each row is valued four times, and each term of the bridge is the difference between two of them, so it always adds up:

    opening    as it was booked
    then       the previous date as today's triangles show it, on the previous basis     restated
    held       today's amounts, on the previous basis                                    new_claims, paid, experience
    closing    today's amounts, on today's basis                                         assumptions
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from perilkit.errors import DataError
from perilkit.messages import listed, note, phrase, warn
from perilkit.reserving.closing.estimates import ESTIMATES
from perilkit.reserving.closing.patterns import developed_by
from perilkit.reserving.closing.position import EVENT, IS_EVENT, MEASURES, Footing
from perilkit.reserving.closing.ultimates import Basis, project
from perilkit.reserving.closing.valuation import Valuation
from perilkit.reserving.methods.arithmetic import divide
from perilkit.reserving.triangles.measures import INCURRED, PAID

TERMS = ("opening", "new_claims", "paid", "experience", "assumptions", "restated", "closing")


def check_previous(footing: Footing, rows: pl.DataFrame, previous: Valuation, has_selections: bool) -> None:
    """Stop if two closes cannot be compared."""
    if previous.as_of >= footing.as_of:
        raise DataError(f"the previous close is of {previous.as_of}, not before {footing.as_of}; give an earlier one.")
    if list(previous.segments) != list(footing.keys_by_name):
        raise DataError(
            f"the previous close is by {listed(previous.segments) or 'no segment'}, and this one by "
            f"{listed(footing.keys_by_name) or 'no segment'}; build the triangles alike."
        )
    before, now = (
        each.select("start", length=pl.col("end") - pl.col("start") + 1).row(0) for each in (previous.origins, rows)
    )
    if previous.unit != footing.calendar.unit or before[1] != now[1] or (before[0] - now[0]) % now[1]:
        raise DataError(
            "the previous close has other origin periods; build the triangles with its --grain and --year-end."
        )
    if not (rows[PAID].count() and previous.origins[PAID].count()):
        raise DataError("the bridge is of unpaid claims, so both closes need paid amounts; add them to the triangles.")
    if previous.selections.written and not has_selections:
        warn(phrase("The previous close had selections and this one has none; to carry them on, give --selections."))


@dataclass(frozen=True)
class Movement:
    """Two closes of one book."""

    footing: Footing
    previous: Valuation
    current: Valuation

    @cached_property
    def _basis(self) -> Basis:
        return Basis(self.previous.patterns, self.previous.selections.origins, self.current.patterns)

    def _joined(self, rows: pl.DataFrame, other: pl.DataFrame, **columns: str | pl.Expr) -> pl.DataFrame:
        keys = self.footing.row_keys
        return rows.join(other.select(keys, **columns), on=keys, how="left", nulls_equal=True, maintain_order="left")

    @cached_property
    def _has_diagonal(self) -> bool:
        return bool((self.footing.cells.frame["valuation"] == self.previous.as_of).any())

    @cached_property
    def _then(self) -> pl.DataFrame:
        """The rows that both dates have, at the previous one, with the ultimates that the previous basis gives them."""
        footing, saved, keys = self.footing, self.previous.origins, self.footing.row_keys
        if not self._has_diagonal:
            note(
                f"The triangles have no diagonal at {self.previous.as_of}, so corrections to earlier amounts count "
                "as paid or experience; a finer --dev-grain shows them as restated."
            )
            return saved.join(self.current.origins, on=keys, how="semi", nulls_equal=True)
        leading = pl.coalesce(INCURRED, PAID)
        then = footing.position(self.previous.as_of)
        # An event may have been booked before it had any amount.
        awaited = saved.filter(IS_EVENT, leading == 0).join(then, on=keys, how="anti", nulls_equal=True)
        then = pl.concat([then, awaited.select(then.columns)], how="vertical_relaxed")
        return self._on_previous_basis(then.join(self.current.origins, on=keys, how="semi", nulls_equal=True))

    def _on_previous_basis(self, then: pl.DataFrame) -> pl.DataFrame:
        """Give a position at the previous date the ultimates of that close's patterns, selections and estimates."""
        footing, saved, leading = self.footing, self.previous.origins, pl.coalesce(INCURRED, PAID)
        then = self._joined(then, saved, **{name: name for name in ESTIMATES}, was=leading, booked_ultimate="ultimate")
        then = self._joined(then, self.current.origins, premium_now="premium").with_columns(
            pl.col("event_ultimate") + leading - pl.col("was"),
            premium=pl.coalesce("premium", pl.when(pl.col("was").is_null()).then("premium_now")),
        )
        if then.is_empty():
            return saved.clear()
        return project(footing, then, self._basis).with_columns(
            ultimate=pl.coalesce("ultimate", "booked_ultimate", leading)
        )

    def _regrouping(self) -> pl.DataFrame | None:
        """By segment and origin: the IBNR of the previous date that `_then` loses, as other events are apart today.

        It is what that date is worth with the claims grouped as they were then, less its worth as they are grouped now.
        """
        footing, saved, now = self.footing, self.previous.origins, self.current.origins
        place = [*footing.keys, "start"]

        def among(rows: pl.DataFrame, others: pl.DataFrame) -> pl.DataFrame:
            return rows.join(others, on=place, how="semi", nulls_equal=True)

        def only_in(rows: pl.DataFrame, others: pl.DataFrame) -> pl.DataFrame:
            return rows.filter(IS_EVENT).join(others, on=EVENT, how="anti")

        gone = only_in(saved, now)
        if not self._has_diagonal:
            fresh = only_in(now, saved).filter(pl.col("end") <= footing.tick(self.previous.as_of))
            if events := sorted({*gone[EVENT], *fresh[EVENT]}):
                warn(
                    phrase(
                        "Event {events}: set apart in only one of the two closes, which distorts paid, experience and "
                        "restated; give triangles with a diagonal at {day}.",
                        events=listed(events, 4),
                        day=self.previous.as_of,
                    )
                )
            return None
        then = footing.position(self.previous.as_of)
        moved = among(only_in(then, saved), saved.filter(~IS_EVENT))
        ordinary = pl.concat([then.filter(~IS_EVENT), moved])
        gone = among(gone, ordinary)
        if moved.is_empty() and gone.is_empty():
            return None
        taken_out = gone.select(then.columns).with_columns(-pl.col(MEASURES))
        as_grouped_then = (
            pl.concat([ordinary, taken_out], how="vertical_relaxed")
            .with_columns(pl.lit(None, pl.String).alias(EVENT))
            .group_by(footing.row_keys, maintain_order=True)
            .agg(
                pl.exclude(MEASURES).first(),
                *(pl.when(pl.col(name).count() > 0).then(pl.col(name).sum()) for name in MEASURES),
            )
        )
        as_grouped_now = self._then.join(ordinary, on=footing.row_keys, how="semi", nulls_equal=True)
        signed = ((self._on_previous_basis(as_grouped_then), 1), (gone, 1), (as_grouped_now, -1))
        parts = [rows.select(*place, lost=sign * pl.col("ultimate")) for rows, sign in signed]
        return pl.concat(parts, how="vertical_relaxed").group_by(place).sum()

    @cached_property
    def bridge(self) -> pl.DataFrame:
        """The terms of the bridge for each row of either close, with its keys and origin."""
        footing, now = self.footing, self.current.origins
        rows = now.select(*footing.row_keys, "origin", "end", "elapsed", "ultimate", paid_now=PAID)
        rows = self._joined(rows, project(footing, now, self._basis), held="ultimate")
        rows = self._joined(rows, self._then, then="ultimate", paid_then=PAID, elapsed_then="elapsed")
        opening = self.previous.origins.select(*footing.row_keys, "origin", opening=pl.col("ultimate") - pl.col(PAID))
        rows = rows.join(opening, on=[*footing.row_keys, "origin"], how="full", nulls_equal=True, coalesce=True)

        lost = pl.lit(0.0)
        if (regrouping := self._regrouping()) is not None:
            place, event = [*footing.keys, "start"], pl.col(EVENT).fill_null("")
            rows = rows.join(regrouping, on=place, how="left", nulls_equal=True, maintain_order="left")
            lost = pl.when(event == event.min().over(place)).then("lost").fill_null(0)  # on one row of the origin

        ultimate, paid, opened = (pl.col(name).fill_null(0) for name in ("ultimate", "paid_now", "opening"))
        last_tick = footing.tick(self.previous.as_of)
        is_unseen = pl.col("then").is_null()
        is_new = is_unseen & (pl.when(IS_EVENT).then("end").otherwise("start") > last_tick).fill_null(False)
        # A row that is neither new nor known at the previous date has come from elsewhere, as it stands.
        then = pl.when(is_new).then(0.0).when(is_unseen).then(ultimate).otherwise("then")
        paid_then = pl.when(is_new).then(0.0).when(is_unseen).then(paid).otherwise("paid_then")
        held = pl.when(is_unseen).then(ultimate).otherwise(pl.coalesce("held", ultimate))
        occurred_since = 1 - pl.col("elapsed_then") / pl.col("elapsed")
        new_claims = (
            pl.when(is_new).then(ultimate).when(is_unseen | IS_EVENT).then(0.0).otherwise(held * occurred_since)
        )
        return rows.select(
            *footing.row_keys,
            "origin",
            opening=opened,
            new_claims=new_claims,
            paid=paid - paid_then,
            experience=held - then - lost - new_claims,
            assumptions=ultimate - held,
            restated=then + lost - paid_then - opened,
            closing=ultimate - paid,
        )

    @cached_property
    def expected(self) -> pl.DataFrame:
        """Each earlier origin's movement, beside what its booked ultimate U and pattern p led one to expect.

            expected = (U - amount then) (p now - p then) / (1 - p then)        (Friedland 2010)

        Where the pattern does not move steadily towards 1, it is U (p now - p then).
        """
        footing, parts = self.footing, []
        rows = self._then.filter(~IS_EVENT).join(
            self.previous.origins, on=footing.row_keys, how="semi", nulls_equal=True
        )
        rows = self._joined(rows, self.current.origins, span_now="span", **{f"{name}_now": name for name in MEASURES})
        whole = (rows["ultimate"] / rows["elapsed"]).to_numpy()
        spans = rows.select(pl.col("span", "span_now").cast(pl.Float64)).to_numpy()
        for measure in (name for name in MEASURES if name in footing.cells.measures):
            before, after = developed_by(self.previous.patterns, rows, footing.keys, measure, spans).T
            share = divide(after - before, 1 - before)
            expected = np.where(
                (share >= 0) & (share <= 1), (whole - rows[measure].to_numpy()) * share, whole * (after - before)
            )
            parts.append(
                rows.select(
                    *footing.keys,
                    measure=pl.lit(measure),
                    origin="origin",
                    previous=measure,
                    expected=pl.Series(expected, nan_to_null=True),
                    actual=pl.col(f"{measure}_now") - pl.col(measure),
                )
            )
        table = pl.concat(parts).with_columns(difference=pl.col("actual") - pl.col("expected"))
        return table.sort(footing.keys, nulls_last=True, maintain_order=True) if footing.keys else table
