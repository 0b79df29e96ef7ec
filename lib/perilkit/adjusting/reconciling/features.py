"""The features of each claim: the policy's deductible, and blanks filled from the reports."""

from datetime import date

import polars as pl

from perilkit.adjusting.reconciling.claims import ClaimFacts
from perilkit.book.price_index import read_price_index
from perilkit.book.vocabulary import meaning, meanings
from perilkit.errors import DataError, UsageError
from perilkit.messages import counted, note, phrase, quoted, warn
from perilkit.tables.reader import Table

_OCCUPANTS = {"owner": r"^(owner|(co ?)?proprietaire|po?$)", "tenant": r"^(tenant|renter|locataire|l$)"}


def _column_for(carried: pl.DataFrame, role: str, sources: list[Table]) -> str | None:
    named = [found for table in sources if (found := table.find(role)) in carried.columns]
    return next(iter(named), None)


def policy_deductibles(claims: ClaimFacts, sources: list[Table], index: Table | None, as_of: date | None) -> pl.Series:
    """Return the deductible that the claims or risks state, or else their coefficient times the index at the loss."""
    stated, coefficient = (
        _column_for(claims.carried, role, sources) for role in ("deductible", "deductible_coefficient")
    )
    amounts = _numbers(claims.carried, stated)
    if index is None:
        if coefficient and not stated:
            note(f"With --index, {coefficient} would give the policy's deductible.")
        return amounts
    if not coefficient:
        raise UsageError("--index needs a deductible_coefficient in the claims or risks; name it with --col.")
    periods = read_price_index(index)
    if as_of:
        periods = periods.filter(pl.col("start") <= as_of)
    needs = claims.facts.select("claim", "loss_date", "scope_fault", coefficient=_numbers(claims.carried, coefficient))
    found = (
        needs.sort("loss_date")
        .join_asof(periods, left_on="loss_date", right_on="start")
        .sort("claim")
        .with_columns(pl.when(pl.col("loss_date") <= pl.col("end")).then("value"))
    )
    is_needed = pl.col("scope_fault").is_null() & pl.all_horizontal(pl.col("coefficient", "loss_date").is_not_null())
    if (outside := found.filter(is_needed, pl.col("value").is_null())).height:
        raise DataError(
            f"{index.name} has no value for the loss date {outside['loss_date'][0]} "
            f"({counted(outside.height, 'claim')} in all); add that period."
        )
    return amounts.fill_null((found["coefficient"] * found["value"]).round(2))


def _numbers(carried: pl.DataFrame, column: str | None) -> pl.Series:
    if column is None:
        return pl.repeat(None, carried.height, dtype=pl.Float64, eager=True)
    if carried[column].dtype.is_numeric() or not carried[column].count():
        return carried[column].cast(pl.Float64)
    warn(phrase("{column} does not hold plain numbers, so it gives no deductible.", column=column))
    return _numbers(carried, None)


def filled_from_reports(
    carried: pl.DataFrame, reported: pl.DataFrame, sources: list[Table]
) -> tuple[pl.DataFrame, pl.Series]:
    """Fill blanks in rooms and occupant. Return the columns, and for each claim the names of those filled."""
    marks = [pl.lit(None, pl.String)]
    for role in ("rooms", "occupant"):
        column, theirs = _column_for(carried, role, sources), reported[role]
        if not theirs.count():
            continue
        ours = carried[column] if column else pl.repeat(None, carried.height, dtype=pl.String, eager=True).alias(role)
        theirs = _in_the_books_terms(role, ours, theirs)
        is_filled = ours.is_null() & theirs.is_not_null()
        if is_filled.any():
            filled = ours.fill_null(theirs) if ours.count() else theirs
            carried = carried.with_columns(filled.alias(ours.name))
            marks.append(pl.when(is_filled).then(pl.lit(ours.name)))
            note(f"{ours.name}: {counted(int(is_filled.sum()), 'blank')} filled from the reports.")
    names = pl.concat_str(marks, separator="|", ignore_nulls=True).replace("", None)
    return carried, carried.with_columns(names.alias("\0filled"))["\0filled"]


def _in_the_books_terms(role: str, ours: pl.Series, theirs: pl.Series) -> pl.Series:
    """Translate the reports' values so that they bring no new level: 'owner' may become 'Propriétaire'."""
    if role == "rooms" and (ours.dtype.is_numeric() or not ours.count()):
        return theirs.cast(pl.Int64, strict=False)
    if not ours.count():
        return theirs
    if role == "occupant" and ours.dtype == pl.String:
        commonest_last = ours.drop_nulls().alias("level").value_counts().sort("count", "level")["level"]
        levels = {found: level for level in commonest_last if (found := meaning(level, _OCCUPANTS))}
        if levels:
            return meanings(theirs, _OCCUPANTS).replace_strict(levels, default=None, return_dtype=pl.String)
    if ours.has_nulls():
        warn(
            phrase(
                "{name} is not filled from the reports, which do not write it as {example}.",
                name=ours.name,
                example=quoted(ours.drop_nulls()[0]),
            )
        )
    return ours.clear(ours.len())
