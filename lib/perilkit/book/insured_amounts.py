"""The amounts of a risks table: each row's sum insured, and the deductible and limit of each of its claims."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from perilkit.arrays import Floats
from perilkit.book.vocabulary import meaning, simplified, unit_of
from perilkit.messages import in_all, listed, note, phrase, quoted, warn
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.tables.roles import amount_words, columns_for_role, name_words, plain, words_in_full
from perilkit.tables.shares import split_divisor

TERM_ROLES = ("deductible", "deductible_percent", "limit")
_NONE = re.compile(
    r"(sans|aucune?|pas de|no|none|nil|neant|zero|illimitee?|unlimited)"
    r"( franchise| deductible| excess| limite?| plafond)?"
)
_OF_VALUE = (
    r"(?:of |du |de la |des )?(?:the )?"
    r"(?:sum insured|insured value|tiv|si|capital|capitaux|valeur|somme)(?: assure\w*)?"
)
_PERCENT = re.compile(rf"(\d+(?:[.,]\d+)?) ?(?:%|pct|percent|per cent|pour ?cent) ?(?:{_OF_VALUE})?")
_AMOUNT = r"(?i)^(?:[-+\d\s.,'’()€$£]|eur(?:os?)?|usd|gbp|chf|\de[-+]?\d)*$"
_TERM_WORDS = {"deductible", "deductibles", "franchise", "franchises", "excess", "limit", "limite", "plafond", "lci"}
_VALUE_WORDS = {"insured", "tiv", "capital", "capitaux"}
_OF_A_SUM = _VALUE_WORDS | {"sum", "value", "valeur", "somme", "assure", "assures", "assuree", "garanti"}
_OF_A_SUM |= {"montant", "amount"}
# What a policy insures, when each has a column or a row of its own.
_PARTS = {
    "building": r"^(buildings?|batiments?|bat|immobilier|immeubles?)$",
    "contents": r"^(contents?|contenus?|mobilier|mob)$",
    "outbuildings": r"^(outbuildings?|dependances?|other)$",
    "equipment": r"^(equipment|machinery|materiels?)$",
    "stock": r"^(stocks?|marchandises?)$",
    "valuables": r"^(valuables|objets precieux)$",
    "interruption": r"^(bi|business interruption|exploitation pertes?|pertes? d exploitation)$",
}
_WHOLE_SHARE = r"^(1|100)([.,]0*)?\s*%?$|^(?i:non?|n|false|faux)$"


@dataclass(frozen=True)
class InsuredAmounts:
    """By row of the table. An amount is NaN where it is blank or not understood, and None if it has no column."""

    sum_insured: Floats | None  # of the whole row, however many policies it stands for
    deductible: Floats | None  # of one claim
    limit: Floats | None  # on the payment of one claim; infinite where there is none


def read_amounts(
    table: Table, policies: Floats | float = 1.0, *, used: Collection[str] = (), unread: Collection[str] = ()
) -> InsuredAmounts:
    """Read the sums insured, deductibles and limits, and name the columns like them that are not read.

    Parameters
    ----------
    table
        Any table of exposure.
    policies
        How many policies each row stands for. A term in percent is of the sum insured of one of them.
    used
        Columns that the caller uses in another way, and that need no warning.
    unread
        Columns that are neither read nor named, such as a deductible that is a model's risk factor.
    """
    columns = {role: table.require(role) for role in TERM_ROLES if table.find(role) not in (None, *unread)}
    sums = sum_insured_columns(table)
    if not set(sums).isdisjoint(unread):
        sums = []
    if sums == [table.find("sum_insured")]:
        table.require("sum_insured")
    insured = read_sum_insured(table) if sums else None
    with np.errstate(divide="ignore", invalid="ignore"):
        each = None if insured is None else np.where(np.asarray(policies) > 0, insured / policies, np.nan)
    terms = {role: _read_term(table, role, name, each) for role, name in columns.items()}
    deductibles = [terms[role] for role in ("deductible", "deductible_percent") if role in terms]
    if len(deductibles) > 1:
        note(f"{table.name}: the larger of {columns['deductible']} and {columns['deductible_percent']} applies.")
    terms_left = [name for name in term_columns(table) if name not in (*columns.values(), *sums, *used, *unread)]
    if terms_left:
        warn(
            phrase(
                "{name}: {columns} not used; name one with --col sum_insured=, deductible= or limit=NAME.",
                name=table.name,
                columns=listed(terms_left),
            )
        )
    warn_of_other_values(table, sums, used=(*used, *unread))
    if columns and not sums:
        _warn_of_currencies(table)
    return InsuredAmounts(insured, np.fmax.reduce(deductibles) if deductibles else None, terms.get("limit"))


def term_columns(table: Table) -> list[str]:
    """Return the columns whose names speak of a deductible or a limit."""
    return _columns_about(table, _TERM_WORDS, TERM_ROLES)


def _columns_about(table: Table, words: set[str], roles: Collection[str]) -> list[str]:
    return [
        name
        for name in table.columns
        if (words & words_in_full(name) and not {"name", "id"} & set(name_words(name)))
        or any(table.plays(name, role) for role in roles)
    ]


def sum_insured_columns(table: Table) -> list[str]:
    """Return the columns that add up to a row's sum insured.

    They are those of --col sum_insured=A+B; or else the one sum insured; or else those of its parts, such as the
    building and its contents.
    """
    stated = table.options.columns.get("sum_insured", "")
    if "+" in stated and not table.find(stated):
        names = [name.strip() for name in stated.split("+")]
        if any(map(table.find, names)):
            table.roles_used.add("sum_insured")
            return list(dict.fromkeys(map(table.require, names)))
    if found := table.find("sum_insured"):
        return [found]
    parts = {name: part for name in table.columns if words_in_full(name) & _OF_A_SUM and (part := _part(table, name))}
    return list(parts) if len(set(parts.values())) == len(parts) else []


def sum_insured_name(table: Table) -> str | None:
    """Name the sum insured for a message; None if there is none."""
    return " + ".join(sum_insured_columns(table)) or None


def _part(table: Table, column: str) -> str | None:
    """Say of which part of a risk a column has the amounts, if it does."""
    if part := meaning(" ".join(sorted(amount_words(column) - _OF_A_SUM)), _PARTS):
        values = table.sample()[column].cast(pl.String).drop_nulls()
        # A number of buildings, or a flag for a cover, is no amount.
        if values.str.contains(_AMOUNT).all() and (values.str.contains(r"\d\d").any() or unit_of(column).currency):
            return part
    return None


def names_insured_parts(table: Table, column: str) -> bool:
    """Tell whether a column says which part of a risk each row insures, such as the building or its contents."""
    if words_in_full(column) in ({"nature", "bien"}, {"nature", "biens"}, {"nature", "risque"}):
        return True
    values = table.sample()[column]
    texts = values.drop_nulls().unique() if values.dtype == pl.String else pl.Series()
    return len(texts) <= 2 * len(_PARTS) and len({meaning(text, _PARTS) for text in texts} - {None}) > 1


def read_sum_insured(table: Table) -> Floats:
    """Read each row's sum insured, in units of money whatever the heading's unit; NaN where it is blank."""
    columns = sum_insured_columns(table)
    say_parts_added(table, columns)
    rows = table.read({f"part {at}": (name, Kind.NUMBER) for at, name in enumerate(columns)})
    return np.asarray(added_parts(table, rows, columns).to_numpy(), float)


def say_parts_added(table: Table, columns: Sequence[str]) -> None:
    if list(columns) != [table.find("sum_insured")]:
        note(f"{table.name}: the sum insured is {' + '.join(columns)}; --col sum_insured=NAME chooses another.")


def added_parts(table: Table, rows: pl.DataFrame, columns: Sequence[str]) -> pl.Series:
    """Add up the `columns`, which the rows have as "part 0", "part 1" and so on. It is null if all are blank."""
    parts = []
    for at, column in enumerate(columns):
        alias = f"part {at}"
        table.refuse(rows.filter(pl.col(alias) < 0), "the sum insured {} is negative; correct it", alias)
        parts.append(pl.col(alias) * unit_of(column).scale)
    return rows.select(pl.when(pl.coalesce(parts).is_not_null()).then(pl.sum_horizontal(parts))).to_series()


def warn_of_other_values(table: Table, sums: Sequence[str], used: Collection[str] = ()) -> None:
    """Name what could change the sums insured that are read from `sums`: other sums, a share, or currencies."""
    known = {*sums, *used, *term_columns(table)}
    named = _columns_about(table, _VALUE_WORDS, ["sum_insured"])
    if others := [name for name in table.columns if name not in known and (name in named or _part(table, name))]:
        warn(
            phrase(
                '{name}: {columns} not used; if it is insured too, give --col "sum_insured={sum}".',
                name=table.name,
                columns=listed(others),
                sum="+".join([*sums, others[0]]),
            )
        )
    for column in table.columns:
        if column not in known and _is_a_share(table, column):
            rows = table.read({"share": (column, Kind.TEXT)})
            if (shared := rows.filter(~pl.col("share").str.contains(_WHOLE_SHARE))).height:
                warn(
                    phrase(
                        "{place}: {column} is {share}, and is not applied{in_all}; if the amounts are those of the "
                        "whole risk, multiply them by your share first.",
                        place=table.place(shared[ROW][0]),
                        column=column,
                        share=quoted(shared["share"][0]),
                        in_all=in_all(shared.height),
                    )
                )
    if sums:
        _warn_of_currencies(table)


def _is_a_share(table: Table, column: str) -> bool:
    return table.plays(column, "insurer_share") or bool(columns_for_role("insurer_share", [split_divisor(column)[0]]))


def _read_term(table: Table, role: str, column: str, insured: Floats | None) -> Floats:
    """Read a deductible or a limit as amounts. `insured` is the sum insured of one policy."""
    rows = _numbers_and_percents(table, column)
    number = pl.col("number")
    table.refuse(rows.filter(number < 0), f"{column} {{}} is negative; correct it", "number")
    if role == "deductible_percent" or {"%", "pct", "percent"} & set(name_words(column)):
        rows = rows.with_columns(percent=pl.coalesce("percent", number), number=pl.lit(None, pl.Float64))
    else:
        # A spreadsheet stores 2% as 0.02, and no term is less than one unit of money.
        is_fraction = (number > 0) & (number * unit_of(column).scale < 1)
        rows = rows.with_columns(percent=pl.when(is_fraction).then(number * 100).otherwise("percent"))
    amounts = rows["number"].to_numpy() * unit_of(column).scale
    if (shares := rows.filter(pl.col("percent") > 0)).height:
        table.refuse(shares.filter(pl.col("percent") > 100), f"{column} is {{}} percent; give 100 at most", "percent")
        said = phrase(
            "{place}: {column} is {percent:g}%{in_all}",
            place=table.place(shares[ROW][0]),
            in_all=in_all(shares.height),
            column=column,
            percent=shares["percent"][0],
        )
        if insured is None:
            warn(
                phrase(
                    "{said}, and is not applied, since there is no sum_insured; add that, or give the amount.",
                    said=said,
                )
            )
        else:
            warn(
                phrase(
                    "{said}, taken as a share of the sum insured; if it is a share of the loss, give an amount "
                    "instead.",
                    said=said,
                )
            )
    percent = rows["percent"].to_numpy()
    of_value = np.where(percent == 0, 0, percent / 100 * (np.nan if insured is None else insured))
    amounts = np.where(np.isnan(percent), amounts, of_value)
    if role != "limit":
        return amounts
    if (rows["number"] == 0).any():
        note(f"{table.name}: a {column} of 0 is taken as no limit.")
    return np.where(amounts > 0, amounts, np.inf)


def _numbers_and_percents(table: Table, column: str) -> pl.DataFrame:
    """Read a column as `number` or `percent`. Words for "none" are 0 percent, and other words are named."""
    rows = table.read({"text": (column, Kind.TEXT)})
    distinct = rows["text"].drop_nulls().unique()
    worded = distinct.filter(~distinct.str.contains(_AMOUNT))
    if worded.is_empty():
        return table.read({"number": (column, Kind.NUMBER)}).with_columns(percent=pl.lit(None, pl.Float64))
    text, percents = pl.col("text"), {each: _percent_in(each) for each in worded}
    is_worded = text.is_in(worded.implode())
    amounts = table.subset(rows.select(pl.when(~is_worded).then(text).alias(column), ROW))
    amounts.options = replace(amounts.options, decimal=table.options.decimal)
    rows = rows.with_columns(
        amounts.read({"number": (column, Kind.NUMBER)})["number"],
        percent=text.replace_strict(percents, default=None, return_dtype=pl.Float64),
    )
    if (unknown := rows.filter(is_worded, pl.col("percent").is_null())).height:
        warn(
            phrase(
                "{place}: {column} {text} is not understood, and is taken as blank{in_all}; write an amount, "
                "or a percentage of the sum insured.",
                place=table.place(unknown[ROW][0]),
                in_all=in_all(unknown.height),
                column=column,
                text=quoted(unknown["text"][0]),
            )
        )
    return rows


def _percent_in(text: str) -> float | None:
    if _NONE.fullmatch(simplified(text)):
        return 0.0
    found = _PERCENT.fullmatch(" ".join(plain(text).split()))
    return float(found[1].replace(",", ".")) if found else None


def _warn_of_currencies(table: Table) -> None:
    if column := table.find("currency"):
        found = table.read({"code": (column, Kind.TEXT)})["code"].drop_nulls().str.to_uppercase().unique().sort()
        if found.len() > 1:
            warn(
                phrase(
                    "{name} has amounts in {currencies}, which are taken as one currency; convert them first.",
                    name=table.name,
                    currencies=listed(found),
                )
            )
