"""A report's tables: their headings, and how each kind of column is written."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import polars as pl

from perilkit.publish.language import (
    date_text,
    localised,
    money_unit,
    presentation,
    recognised,
    scaled_decimals,
    tr,
    translated,
)
from perilkit.tables.display import as_shown, decimals

# Money is scaled and has the currency. A price, such as the mean cost of a claim, has the currency alone.
Kind = Literal["money", "price", "percent", "number"]

_ROWS_ON_A_PAGE = 60
_TERMS = {each.lower(): each for each in ("RMSE", "MAE", "OEP", "AEP", "VaR", "TVaR", "RBNS", "IBNyR", "IBNR", "ID")}
_TERMS |= {"995": "99.5%", "p05": "5%", "p95": "95%", "q25": "25%", "q50": "50%", "q75": "75%", "r2": "R²"}
_TERMS |= {"std": "standard", "dev": "deviation", "df": "degrees of freedom", "type3": "type III", "cdf": "CDF"}


@dataclass(frozen=True)
class Grid:
    """A table to be read. Its column names are printed as they are; `tabulate` makes one from a result's table."""

    frame: pl.DataFrame  # money is held in full, whatever the report's unit
    has_total: bool = False  # in the last row
    caption: str = ""
    alike: bool = True  # its amounts share one precision
    title: str = ""
    kinds: Mapping[str, Kind] = field(default_factory=dict)  # by heading
    decimals: Mapping[str, int | None] = field(default_factory=dict)  # by heading; None for a label, such as a year

    def on_page(self) -> "Grid":
        """Return the grid cut short enough for a document, with a caption that says so."""
        if self.frame.height <= _ROWS_ON_A_PAGE:
            return self
        kept = pl.concat([self.frame.head(_ROWS_ON_A_PAGE - 1), self.frame.tail(int(self.has_total))])
        cut = tr(
            "{shown} of {rows:,} rows are shown; the Excel report and --out-dir hold them all.",
            shown=kept.height,
            rows=self.frame.height,
        )
        return replace(self, frame=kept, caption=f"{self.caption} {cut}".strip())

    @property
    def heading(self) -> str:
        """The line above the table: its title, and the unit of its money."""
        unit = money_unit() if "money" in self.kinds.values() else ""
        if unit and self.title:
            return tr("{title}, in {unit}", title=self.title, unit=unit)
        return tr("Amounts in {unit}", unit=unit) if unit else self.title

    def places(self) -> dict[str, int]:
        """Choose the decimals of each column of figures, as it is shown."""
        columns = {column.name: column for column in self.frame.iter_columns()}
        largest = {name: _largest(columns[name]) for name in self.kinds}
        plain = pl.DataFrame([column for name, column in columns.items() if name not in self.kinds])
        places = decimals(plain, alike=self.alike)
        amounts = [largest[name] for name, kind in self.kinds.items() if kind == "money"]
        most, unit = max(amounts, default=0), presentation().divisor
        # In millions, one decimal would hide the differences within a column of small amounts.
        is_in_millions = "millions" in (presentation().amounts_in, presentation().held_in)
        fewest = 2 if is_in_millions and most < 1000 * unit and any(0 < each < 10 * unit for each in amounts) else 0
        for name, kind in self.kinds.items():
            if kind == "percent":
                places[name] = 1 if largest[name] >= 0.01 or not largest[name] else 2
            elif kind == "money" and presentation().thousands:
                places[name] = max(scaled_decimals(most / unit), fewest)
            else:
                size = most if kind == "money" else largest[name]
                places[name] = (
                    0 if size >= 1000 or not size else max(fewest, 1) if size >= 100 and kind == "money" else 2
                )
        return {name: count for name, count in {**places, **self.decimals}.items() if count is not None}

    def rows(self) -> list[tuple[str, ...]]:
        """Return the cells as text, rounded for a reader."""
        places = self.places()
        columns = (_cells(c, self.kinds.get(c.name), places.get(c.name)) for c in self.frame.iter_columns())
        return list(zip(*columns, strict=True))

    def is_number(self) -> list[bool]:
        return [dtype.is_numeric() for dtype in self.frame.dtypes]


def _largest(column: pl.Series) -> float:
    return max((abs(value) for value in column.cast(pl.Float64) if value and abs(value) < float("inf")), default=0)


def _cells(column: pl.Series, kind: Kind | None, places: int | None) -> list[str]:
    if column.dtype == pl.Boolean:
        return ["" if value is None else tr("yes") if value else tr("no") for value in column]
    if column.dtype in (pl.Date, pl.Datetime):
        return ["" if day is None else date_text(day, in_full=False) for day in column]
    if kind == "percent":
        return ["" if share is None else localised(f"{share:z,.{places}%}") for share in column]
    if kind == "money":
        column = column.alias("").cast(pl.Float64) / presentation().divisor
    texts = as_shown(column, places)
    return list(map(localised, texts)) if column.dtype.is_numeric() else texts


def tabulate(
    frame: pl.DataFrame,
    title: str = "",
    *,
    money: Collection[str] = (),
    prices: Collection[str] = (),
    percent: Collection[str] = (),
    words: Collection[str] = (),
    keep: Collection[str] = (),
    headings: Mapping[str, str] | None = None,
    places: Mapping[str, int] | None = None,
    context: str | None = None,
    caption: str = "",
    has_total: bool = False,
    has_blanks: bool = False,
) -> Grid:
    """Make a grid of a result's table. Columns are named as the table names them, and absent ones are passed over.

    `words` are the columns that hold our own words, which are translated. `keep` are the user's columns, whose names
    are not. A column that `headings` does not name has its own name spelt out and translated, under `context` first.
    Empty columns are left out, unless `has_blanks`.
    """
    names: dict[str, str] = {}
    kinds: dict[str, Kind] = {}
    groups: dict[Kind, Collection[str]] = {"price": prices, "percent": percent, "money": money}
    for name, dtype in frame.schema.items():
        kind = next((kind for kind, group in groups.items() if name in group and dtype.is_numeric()), None)
        text = name if name in keep else translated((headings or {}).get(name, "")) or heading(name, context)
        if kind == "price" and (unit := money_unit(is_scaled=False)):
            text += f" ({unit})"
        while text in names.values() or (text in keep and text != name):
            text += " "  # a frame's names must differ
        names[name] = text
        if kind and name not in keep:
            kinds[text] = kind
    columns = [
        _in_words(c, context) if c.name in words and c.name not in keep and not c.dtype.is_numeric() else c
        for c in frame.iter_columns()
    ]
    columns = [c for c in columns if c.count() or not c.len() or c.name in keep or has_blanks]
    kinds = {text: kind for text, kind in kinds.items() if text in {names[column.name] for column in columns}}
    shown = pl.DataFrame([column.alias(names[column.name]) for column in columns])
    # The usual rounding goes by a column's own name, so that it is the same in every language.
    usual = decimals(frame)
    fixed = {names[name]: usual.get(name) for name in names if names[name] not in kinds}
    fixed |= {names[name]: count for name, count in (places or {}).items() if name in names}
    return Grid(shown, has_total, caption, False, title, kinds, fixed)


def _in_words(column: pl.Series, context: str | None) -> pl.Series:
    texts = column.cast(pl.String)
    return texts.replace({text: recognised(text, context) for text in texts.unique().drop_nulls()})


def with_total(frame: pl.DataFrame, summed: Collection[str]) -> pl.DataFrame:
    """Add a row that sums these columns, labelled in the first."""
    label = frame.columns[0]
    sums = (pl.when(pl.col(name).count() > 0).then(pl.sum(name)) for name in frame.columns[1:] if name in summed)
    labelled = frame.with_columns(frame[label].cast(pl.String))
    return pl.concat([labelled, frame.select(pl.lit(tr("Total")).alias(label), *sums)], how="diagonal_relaxed")


def heading(name: str, context: str | None = None) -> str:
    """Spell out a column's name, and translate it."""
    text = " ".join(_TERMS.get(word, word) for word in name.lower().replace("_", " ").split(" "))
    return recognised(text[:1].upper() + text[1:], context)
