"""Telling which claim each row belongs to, when systems write one number in different ways."""

import numpy as np
import polars as pl

from perilkit.arrays import Array
from perilkit.book.reading.plan import Plan
from perilkit.book.tie_out import IS_ADDED, TieOut
from perilkit.errors import DataError
from perilkit.messages import listed, phrase, quoted
from perilkit.tables.files import ROW
from perilkit.tables.forms import as_text
from perilkit.tables.grouping import first_rows
from perilkit.tables.keys import KeyRule, normalised_key

NO_CLAIM = -1
_ROUNDED = r"^\d[.,]\d+E\+\d+$"
_SPLIT_DIGITS = r"\d[^[:alnum:]]+\d"


def with_claim_numbers(rows: pl.DataFrame) -> pl.DataFrame:
    """Add `claim`, numbered from 0 as the claims appear. A row with no claim number is a claim of its own."""
    if "claim_id" not in rows.columns:
        return rows.with_columns(claim=pl.int_range(pl.len(), dtype=pl.Int32))
    claim = number_as_written(rows["claim_id"])
    if rows["claim_id"].has_nulls():
        alone = np.where(rows["claim_id"].is_null().to_numpy(), -1 - np.arange(rows.height), claim)
        claim = number_as_written(pl.Series(alone))
    return rows.with_columns(claim=claim)


def with_listed_claims(
    rows: pl.DataFrame, listed: pl.DataFrame, plan: Plan, tie_out: TieOut
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Add `claim`, each movement's position in the claims table, and leave out movements of no claim.

    A triangle keeps those, since they may have an origin of their own: blank claims are added for them.
    """
    claim = _match(rows, listed["claim_id"], plan.options.keys or "normalised", tie_out)
    is_orphan = claim == NO_CLAIM
    if is_orphan.any() and plan.is_for_triangle:
        orphans = with_claim_numbers(rows.filter(is_orphan).select("claim_id"))["claim"]
        claim[is_orphan] = listed.height + orphans.to_numpy()
        blanks = listed.clear(orphans.n_unique()).with_columns(pl.col(ROW).fill_null(0), is_closed=False)
        listed = pl.concat(part.with_columns(pl.lit(part is blanks).alias(IS_ADDED)) for part in (listed, blanks))
    rows = rows.with_columns(claim=claim)
    for reason, is_out in (("blank key", pl.col("claim_id").is_null()), ("no such claim", pl.lit(True))):
        rows = tie_out.leave_out(
            "movements",
            reason,
            rows,
            (pl.col("claim") == NO_CLAIM) & is_out,
            "warning",
            lambda found: phrase(
                "Left out: {extent} of no claim in {name}; the first is {place}, {claim} (see --keys).",
                extent=found.extent("movement"),
                name=plan.tables[0].table.name,
                place=found.place,
                claim=quoted(found.first["claim_id"] or ""),
            ),
        )
    return rows, listed


def claim_ids(rows: pl.DataFrame, table_name: str) -> pl.Series | None:
    """By claim: its number as one of its rows writes it."""
    if "claim_id" not in rows.columns:
        return None
    claim = rows["claim"].to_numpy()
    example = np.zeros(claim.max(initial=-1) + 1, np.int32)
    example[claim] = np.arange(rows.height, dtype=np.int32)
    refuse_rounded_keys(ids := rows["claim_id"].gather(example), table_name)
    return ids


def number_as_written(ids: pl.Series) -> Array:
    """Number the distinct values from 0, in their order of appearance."""
    first = first_rows(ids)
    is_new = first == np.arange(len(first), dtype=first.dtype)
    number = np.empty(len(first), np.int32)
    number[is_new] = np.arange(np.count_nonzero(is_new))
    return number.take(first)


def positions_among(ids: pl.Series, known: pl.Series) -> Array:
    """Each value's position among the known ones; NO_CLAIM if it is null or absent, or is there twice."""
    if ids.dtype != known.dtype:
        ids, known = as_text(ids), as_text(known)
    first = first_rows(pl.concat([known, ids]))
    is_single = np.bincount(first[: len(known)], minlength=len(first)) == 1
    found = first[len(known) :].astype(np.int32)
    return np.where(is_single[found] & ids.is_not_null().to_numpy(), found, NO_CLAIM)


def _match(rows: pl.DataFrame, known: pl.Series, rule: KeyRule, tie_out: TieOut) -> Array:
    """Each movement's position among the claims: as written, or else by the rule if only one claim fits."""
    claim = positions_among(rows["claim_id"], known)
    names = " and ".join(table.name for table in tie_out.tables.values())
    refuse_rounded_keys(known, names)
    for loosened in dict.fromkeys(() if rule == "exact" else (rule, "ignore-zeros")):
        strays = np.flatnonzero(claim == NO_CLAIM)
        if not strays.size:
            break
        written, theirs = as_text(rows["claim_id"].gather(strays)), as_text(known)
        found = positions_among(normalised_key(written, loosened), normalised_key(theirs, loosened))
        if loosened == rule:
            refuse_doubtful_keys(pl.concat([written, theirs]), rule, names)
        else:  # 123 may be another claim than 000123, unless 000123 has no movement under its own number
            found[np.isin(found, claim)] = NO_CLAIM
        claim[strays] = found
        _tell_of_loose_matches(rows[strays[found != NO_CLAIM]], loosened != rule, tie_out)
    return claim


def _tell_of_loose_matches(rows: pl.DataFrame, is_by_zeros: bool, tie_out: TieOut) -> None:
    what = phrase("leading zeros") if is_by_zeros else phrase("case and separators")
    remedy = phrase("; --keys ignore-zeros confirms it, and --keys exact keeps them apart") if is_by_zeros else ""
    tie_out.notice(
        "movements",
        f"claim numbers that differ in {what}",
        rows,
        "warning" if is_by_zeros else "note",
        lambda found: phrase(
            "{place}: {claim} is matched to its claim once {own_what} are ignored{in_all}{own_remedy}.",
            place=found.place,
            claim=quoted(found.first["claim_id"]),
            own_what=what,
            in_all=found.in_all,
            own_remedy=remedy,
        ),
    )


def refuse_rounded_keys(written: pl.Series, names: str) -> None:
    """Stop at a key such as 2,02301E+11, which stands for many."""
    if written.dtype == pl.String and written.str.contains("E+", literal=True).any():
        for key in written.filter(written.str.contains(_ROUNDED)).head(1):
            raise DataError(f"{names}: the key {quoted(key)} has lost digits in a spreadsheet; export it as text.")


def refuse_doubtful_keys(written: pl.Series, rule: KeyRule, names: str) -> None:
    """Stop at keys that cannot tell rows apart. `names` names the tables that hold them."""
    split = written.filter(written.str.contains(_SPLIT_DIGITS)).unique().alias("written")
    refuse_rounded_keys(split, names)
    # 2023-1-12 and 2023/1/12 are one key; 2023-11-2 is another, though the same once its separators go.
    shared = split.to_frame().with_columns(key=normalised_key(split, rule)).filter(pl.col("key").is_duplicated())
    numbers = pl.col("written").str.replace(r"[.,]0$", "").str.extract_all(r"[1-9]\d*").list.join(" ")
    clashes = (
        shared.with_columns(numbers=numbers)
        .group_by("key")
        .agg(pl.col("numbers").n_unique(), first=pl.col("written").min(), last=pl.col("written").max())
        .filter(pl.col("numbers") > 1)
        .sort("first")
    )
    if clashes.height:
        pairs = listed((f"{quoted(a)} = {quoted(b)}" for a, b in clashes.select("first", "last").iter_rows()), 5)
        raise DataError(
            f"{names}: different keys become one when normalised: {pairs}; write them alike, or give --keys exact."
        )
