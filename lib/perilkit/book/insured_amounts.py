"""The amounts of a risks table: each row's sum insured, and the deductible and limit of each of its claims."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from perilkit.arrays import Floats
from perilkit.book.vocabulary import simplified, unit_of
from perilkit.messages import in_all, listed, note, phrase, quoted, warn
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.tables.roles import name_words, plain

TERM_ROLES = ("deductible", "deductible_percent", "limit")
AMOUNT_ROLES = ("sum_insured", *TERM_ROLES)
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
    columns = {role: table.require(role) for role in AMOUNT_ROLES if table.find(role) not in (None, *unread)}
    insured = read_sum_insured(table) if "sum_insured" in columns else None
    with np.errstate(divide="ignore", invalid="ignore"):
        each = None if insured is None else np.where(np.asarray(policies) > 0, insured / policies, np.nan)
    terms = {role: _read_term(table, role, name, each) for role, name in columns.items() if role in TERM_ROLES}
    deductibles = [terms[role] for role in ("deductible", "deductible_percent") if role in terms]
    if len(deductibles) > 1:
        note(f"{table.name}: the larger of {columns['deductible']} and {columns['deductible_percent']} applies.")
    if others := [name for name in amount_columns(table) if name not in (*columns.values(), *used, *unread)]:
        warn(
            phrase(
                "{name}: {columns} not used; name one with --col sum_insured=, deductible= or limit=NAME.",
                name=table.name,
                columns=listed(others),
            )
        )
    if columns:
        _warn_of_currencies(table)
    return InsuredAmounts(insured, np.fmax.reduce(deductibles) if deductibles else None, terms.get("limit"))


def amount_columns(table: Table, *, terms_only: bool = False) -> list[str]:
    """Return the columns whose names speak of a deductible, a limit or a sum insured."""
    words, roles = (_TERM_WORDS, TERM_ROLES) if terms_only else (_TERM_WORDS | _VALUE_WORDS, AMOUNT_ROLES)
    return [
        name
        for name in table.columns
        if (words & set(name_words(name)) and not {"name", "id"} & set(name_words(name)))
        or any(table.plays(name, role) for role in roles)
    ]


def read_sum_insured(table: Table) -> Floats:
    """Read each row's sum insured, in units of money whatever the heading's unit; NaN where it is blank."""
    column = str(table.find("sum_insured"))
    rows = table.read({"amount": (column, Kind.NUMBER)})
    table.refuse(rows.filter(pl.col("amount") < 0), "the sum insured {} is negative; correct it", "amount")
    return np.asarray(rows["amount"].to_numpy() * unit_of(column).scale, float)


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
