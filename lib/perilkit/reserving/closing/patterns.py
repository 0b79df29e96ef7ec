"""The development pattern of each segment and measure, from its link ratios and the [[pattern]] rules.

Ages in these patterns are ticks since the origin began.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from perilkit.arrays import Flags, Floats
from perilkit.errors import DataError, PerilkitError
from perilkit.messages import listed, phrase
from perilkit.reserving.closing.position import Footing
from perilkit.reserving.closing.selections import AVERAGING, PREVIOUS, Rows, Rule
from perilkit.reserving.methods.arithmetic import divide, is_last
from perilkit.reserving.methods.development import Average, Development, fit_development
from perilkit.reserving.methods.patterns import Pattern
from perilkit.reserving.methods.reasons import LIKE_INCREMENTS, UNFINISHED, Reasons, layout_faults, look_like_increments
from perilkit.reserving.methods.selection import imposed_array, select_ratios
from perilkit.reserving.methods.tails import Tail, fit_tail
from perilkit.reserving.triangles.stack import TriangleStack, age_step, build_stack, list_segments

TriangleKey = tuple[str | None, ...]  # the segments, then the measure
Patterns = Mapping[TriangleKey, Pattern]


@dataclass
class _Choices:
    """What the rules select for one triangle, and the rule that set each key."""

    values: dict[str, Any]
    places: dict[str, str]

    @property
    def is_whole(self) -> bool:
        """Whether the pattern comes from elsewhere than the triangle."""
        return "borrow" in self.values or bool(self.values.get("interpolate"))


@dataclass(frozen=True)
class PatternFit:
    """The triangles of the claims outside events, their patterns, and how each was arrived at."""

    stack: TriangleStack
    patterns: Patterns
    averages: Sequence[Average]
    tails: Sequence[float | str | None]
    used: Flags  # [s, o, k]: the link ratios that count
    is_imposed: Flags  # [s, k]
    is_empty: Flags  # [s, k]: as in `Development`
    factors: Floats  # [s, k]: the triangle's own, with the tail as the last step
    given: Mapping[int, Pattern]  # by s: an interpolated or a previous pattern, which replaces those factors
    lenders: Mapping[int, int]  # by s: the triangle whose pattern it borrows


def fit_patterns(footing: Footing, rules: Sequence[Rule], previous: Patterns | None, year_end: int) -> PatternFit:
    """Find the pattern of each triangle of the claims outside events."""
    cells = footing.ordinary
    segments = list_segments(cells)
    rows = Rows(segments.rename({cells.keys[-1]: "measure"}), footing.keys_by_name)
    choices = _choices(rows, rules)
    selected = _selected_factors(choices, cells.frame.drop_nulls("amount")["age"].unique().sort(), age_step(cells))
    stack = build_stack(cells, segments, selected)
    imposed = imposed_array(stack, selected)
    factors, used, is_empty = _factors_and_tails(stack, choices, imposed, year_end)

    developed = divide(np.ones(1), np.cumprod(factors[:, ::-1], axis=1, dtype=np.float64)[:, ::-1])
    spans = 1.0 * (stack.ages + cells.scale.shift) * cells.scale.ticks
    own = [
        Pattern(span[is_real], shares[is_real])
        for span, shares, is_real in zip(spans, developed, stack.ages >= 0, strict=True)
    ]
    keys, given = segments.rows(), {}
    for s, choice in enumerate(choices):
        if choice.values.get("interpolate"):
            given[s] = _given_pattern(stack, choice)
        elif choice.values.get("borrow") == PREVIOUS:
            if previous is None or keys[s] not in previous:
                raise DataError(
                    f"{choice.places['borrow']}: {stack.segment_name(s)} has no previous pattern; see --previous."
                )
            given[s] = previous[keys[s]]
    lent = [given[s].started_by(pattern) if s in given else pattern for s, pattern in enumerate(own)]
    lenders = {
        s: _lender(rows, s, choices) for s, each in enumerate(choices) if isinstance(each.values.get("borrow"), Mapping)
    }
    patterns = {key: lent[lenders[s]].started_by(own[s]) if s in lenders else lent[s] for s, key in enumerate(keys)}
    averages = [choice.values.get("average", "volume") for choice in choices]
    tails = [choice.values.get("tail") for choice in choices]
    return PatternFit(stack, patterns, averages, tails, used, ~np.isnan(imposed), is_empty, factors, given, lenders)


def _choices(rows: Rows, rules: Sequence[Rule]) -> list[_Choices]:
    choices = [_Choices({}, {}) for _ in range(rows.frame.height)]
    for rule in rules:
        rows.refuse_unknown(rule)
        applies = np.flatnonzero(rule.applies_to(rows))
        if not applies.size:
            raise DataError(f"{rule.place} applies to no triangle; correct its segment, or drop it.")
        for s in applies:
            values = choices[s].values
            # A later rule for the triangle's own pattern ends a borrowing, and new factors stand as they are.
            values.pop("borrow", None)
            if rule.choices.keys() & {"factors", "borrow"}:
                values.pop("interpolate", None)
            values |= rule.choices
            choices[s].places |= dict.fromkeys(rule.choices, rule.place)
    return choices


def _selected_factors(choices: list[_Choices], ages: pl.Series, step: int) -> pl.DataFrame:
    """List the factors that replace a triangle's own, as rows of s, age and factor."""
    rows, held, last = [], set(ages), ages[-1]
    for s, choice in enumerate(choices):
        for age, factor in ({} if choice.is_whole else choice.values.get("factors", {})).items():
            if age not in held and (age < last or (age - last) % step):
                raise DataError(
                    f"{choice.places['factors']}: no step starts at age {age}; the ages are {listed(ages)}. "
                    "For a pattern at other ages, add interpolate = true."
                )
            rows.append((s, age, factor))
    return pl.DataFrame(rows, {"s": pl.UInt32, "age": pl.Int32, "factor": pl.Float64}, orient="row")


def _factors_and_tails(
    stack: TriangleStack, choices: list[_Choices], imposed: Floats, year_end: int
) -> tuple[Floats, Flags, Flags]:
    """Return the factors [s, k], with the tail as the last step, then the ratios used and the empty steps.

    Triangles with like choices are fitted together.
    """
    alike: dict[tuple[Any, ...], list[int]] = {}
    for s, choice in enumerate(choices):
        alike.setdefault(tuple(choice.values.get(key) for key in AVERAGING), []).append(s)
    factors, like_increments = np.ones(stack.ages.shape), np.zeros(len(choices), bool)
    used, is_empty = np.zeros(stack.pairs.shape, bool), np.zeros(stack.has_step.shape, bool)
    for members in alike.values():
        development = _development(stack, choices[members[0]], imposed, year_end)
        factors[members, :-1] = development.factors[members]
        used[members], is_empty[members] = development.used[members], development.is_empty[members]
        like_increments[members] = look_like_increments(stack, development)[members]
        tails = {s: choices[s].values.get("tail", 1.0) for s in members}
        fitted = {
            tail: fit_tail(stack, development, Tail(tail)) for tail in set(tails.values()) if isinstance(tail, str)
        }
        for s, tail in tails.items():
            factors[s, -1] = fitted[tail].factors[s] if tail in fitted else tail
            if np.isnan(factors[s, -1]) and stack.has_amounts[s] and not choices[s].is_whole:
                raise DataError(
                    f"{choices[s].places['tail']}: no {tail} curve fits {stack.segment_name(s)}; give a factor."
                )
    factors[~stack.has_amounts] = np.nan_to_num(factors[~stack.has_amounts], nan=1)
    _look_over(stack, choices, factors, like_increments)
    return factors, used, is_empty


def _development(stack: TriangleStack, choice: _Choices, imposed: Floats, year_end: int) -> Development:
    values = choice.values
    try:
        selection = select_ratios(
            stack,
            last=values.get("last"),
            exclude=values.get("exclude", ()),
            exclude_valuations=values.get("exclude_valuations", ()),
            exclude_extremes=values.get("exclude_extremes", False),
            year_end=year_end,
        )
    except PerilkitError as error:
        place = choice.places.get("exclude") or choice.places["exclude_valuations"]
        raise DataError(f"{place}: {str(error).removeprefix('--')}") from error
    return fit_development(stack, selection.used(stack), values.get("average", "volume"), "mack", imposed)


def _look_over(stack: TriangleStack, choices: list[_Choices], factors: Floats, like_increments: Flags) -> None:
    """Refuse triangles that are laid out wrongly, and warn of patterns that are suspect or unfinished."""
    for fault, is_faulty in layout_faults(stack).items():
        if (found := np.flatnonzero(is_faulty & stack.has_amounts)).size:
            raise DataError(f"{stack.segment_name(found[0])}: {fault}.")
    is_own = np.array([not choice.is_whole for choice in choices]) & stack.has_amounts
    has_no_tail = is_own & np.array(["tail" not in choice.values for choice in choices])
    last = np.where(is_last(stack.has_step), factors[:, :-1], 0).sum(axis=1)
    reasons = Reasons(stack)
    reasons.add(like_increments[:, None], LIKE_INCREMENTS)
    reasons.add(
        (has_no_tail & (last > UNFINISHED))[:, None],
        lambda s, o: phrase(
            "the last factor is still {factor:.3f}, and nothing is added after it; select a tail", factor=last[s]
        ),
    )
    reasons.add(
        (has_no_tail & ~stack.has_step.any(axis=1))[:, None],
        phrase("there is one age only, so nothing develops; select factors"),
    )
    reasons.tell()


def _given_pattern(stack: TriangleStack, choice: _Choices) -> Pattern:
    tail, scale = choice.values.get("tail", 1.0), stack.cells.scale
    if isinstance(tail, str):
        raise DataError(f"{choice.places['tail']}: an interpolated pattern takes a factor as its tail; give one.")
    pattern = Pattern.from_factors(choice.values["factors"], stack.age_step, tail)
    return Pattern((pattern.ages + scale.shift) * scale.ticks, pattern.developed)


def _lender(rows: Rows, s: int, choices: list[_Choices]) -> int:
    """Find the triangle that `s` borrows from: its own segments and measure, but for the segments named."""
    place = choices[s].places["borrow"]
    wanted: dict[str, Sequence[str]] = {name: [value or ""] for name, value in rows.frame.row(s, named=True).items()}
    wanted |= rows.keyed(choices[s].values["borrow"], place)
    found = np.flatnonzero(np.all([rows.having(name, values) for name, values in wanted.items()], axis=0))
    if len(found) != 1:
        raise DataError(f"{place}: borrow matches {len(found)} triangles; name one segment.")
    if found[0] != s and choices[found[0]].values.get("borrow", PREVIOUS) not in (
        PREVIOUS,
        choices[s].values["borrow"],
    ):
        raise DataError(f"{place}: that segment borrows its own pattern; name the one that it borrows from.")
    return int(found[0])


def developed_by(patterns: Patterns, rows: pl.DataFrame, keys: list[str], measure: str, spans: Floats) -> Floats:
    """Read each row's pattern at its `spans`, which are [row] or [row, any]. NaN where it has none."""
    developed = np.full(spans.shape, np.nan)
    groups = rows.with_row_index().group_by(*keys, pl.lit(measure).alias("measure")).agg("index")
    for *key, positions in groups.iter_rows():
        if pattern := patterns.get(tuple(key)):
            developed[positions] = pattern.at(spans[positions])
    return developed
