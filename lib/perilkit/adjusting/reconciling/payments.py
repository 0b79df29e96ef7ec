"""What was paid to the insured on each claim: no fees, no recoveries, and reversals taken off."""

from collections.abc import Mapping
from datetime import date

import polars as pl

from perilkit.adjusting.reconciling.words import meaning, simplified
from perilkit.errors import DataError, UsageError
from perilkit.messages import counted, in_all, listed, note, quoted, warn
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.keys import KeyRule, normalised_key
from perilkit.tables.reader import Table

_TREATMENTS = ("indemnity", "reversal", "ignored")
_USUAL_TYPES = {
    "ignored": r"honoraire|\bfees?\b|^(frais|expertise|expert|expenses?|alae)$"
    r"|frais (d |de )?(expert|gestion|avocat|justi)"
    r"|(adjust|legal)\w* (expense|cost)|recours|recover(y|ies)|subrog|salvage|sauvetage|encaissement|receipt"
    r"|^(case )?reserve|^provision$|^evaluation",
    "reversal": r"annul|revers(al|ed|e)\b|cancel|\bvoid|contre ?passation|extourne",
}


def read_payments(table: Table, keys: KeyRule, types: Mapping[str, str], as_of: date | None) -> pl.DataFrame:
    """A row for each spelling of a claim's number: key, written, paid, last_payment and the first ROW."""
    if unknown := [each for each in types.values() if each not in _TREATMENTS]:
        raise UsageError(f"--type takes NAME={'|'.join(_TREATMENTS)}, not {unknown[0]}.")
    wanted = {"written": (table.require("claim_id"), Kind.TEXT), "paid": (table.require("paid"), Kind.NUMBER)}
    if as_of or table.find("date"):
        wanted["date"] = (table.require("date"), Kind.DATE)
    else:
        warn(f"{table.name} has no date, so reports are not checked against the last payment; see --col date=NAME.")
    if types or table.find("type"):
        wanted["type"] = (table.require("type"), Kind.TEXT)

    def summed(batch: pl.DataFrame) -> pl.DataFrame:
        absent = {"date": pl.lit(None, pl.Date), "type": pl.lit(None, pl.String)}
        batch = batch.with_columns(blank.alias(name) for name, blank in absent.items() if name not in wanted)
        return (
            batch.filter(pl.col("paid") != 0)
            .group_by(
                "written",
                pl.col("type").fill_null(""),
                is_positive=pl.col("paid") > 0,
                is_later=pl.col("date") > as_of if as_of else pl.col("date").is_null() & False,
            )
            .agg(pl.col("paid").sum(), pl.col("date").max(), pl.col(ROW).min(), rows=pl.len())
        )

    sums = pl.concat(table.map_batches(wanted, summed)).sort(ROW)
    if (undated := sums.filter(pl.col("is_later").is_null())).height:
        raise DataError(
            f"{table.place(undated[ROW][0])}: the date is blank{in_all(int(undated['rows'].sum()))}, "
            "so --as-of cannot place the payment; fill it in."
        )
    treatments = _treatments(table, sums["type"].unique().sort().to_list(), types)
    if hidden := int(sums.filter("is_later")["rows"].sum()):
        note(f"Hidden by --as-of: {counted(hidden, 'movement')}.")
    sums = _signed(_as_outgoings(table, sums.filter(~pl.col("is_later")), treatments), treatments)
    by_claim = sums.group_by("written", maintain_order=True).agg(
        pl.col("paid").sum(), pl.col(ROW).min(), last_payment=pl.col("date").filter(pl.col("paid") > 0).max()
    )
    return by_claim.with_columns(key=normalised_key(by_claim["written"], keys))


def _treatments(table: Table, found: list[str], declared: Mapping[str, str]) -> dict[str, str]:
    known = set(map(simplified, found))
    if absent := [name for name in declared if simplified(name) not in known]:
        raise UsageError(f"--type {absent[0]}: {table.name} has no payment of that type; it has {listed(found, 25)}.")
    chosen = {simplified(name): treatment for name, treatment in declared.items()}
    return {name: chosen.get(simplified(name)) or meaning(name, _USUAL_TYPES) or "indemnity" for name in found}


def _as_outgoings(table: Table, sums: pl.DataFrame, treatments: Mapping[str, str]) -> pl.DataFrame:
    """An export from the accounts writes what leaves the insurer as negative."""
    paid = sums.filter(pl.col("type").is_in([name for name, how in treatments.items() if how == "indemnity"]))
    if paid["paid"].sum() >= 0 or 2 * paid.filter("is_positive")["rows"].sum() >= paid["rows"].sum():
        return sums
    warn(f"{table.name}: most payments are negative, so every sign is turned round.")
    return sums.with_columns(-pl.col("paid"), ~pl.col("is_positive"))


def _signed(sums: pl.DataFrame, treatments: Mapping[str, str]) -> pl.DataFrame:
    """Some systems write a reversal as a positive amount, and leave its type to give the sign."""
    by_type = sums.group_by("type").agg(pl.col("paid").sum(), pl.col("is_positive").all()).sort("type")
    signs, said = {}, dict[str, list[str]]()
    for name, amount, is_positive in by_type.iter_rows():
        signs[name] = (
            0 if treatments[name] == "ignored" else -1 if treatments[name] == "reversal" and is_positive else 1
        )
        verb = {0: "left out", -1: "taken off", 1: "counted as indemnity"}[signs[name]]
        said.setdefault(verb, []).append(f"{quoted(name)} {amount:,.2f}")
    if any(signs):
        note(f"Movements {'; '.join(f'{verb}: {listed(said[verb], 20)}' for verb in sorted(said))} (see --type).")
    sign = pl.col("type").replace_strict(signs, default=0, return_dtype=pl.Int8) if signs else pl.lit(0)
    return sums.with_columns(pl.col("paid") * sign).filter(pl.col("paid") != 0)
