"""Lines of business, whose labels differ from one entity to the next."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import polars as pl

from perilkit.errors import DataError
from perilkit.hail.columns import refuse
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.tables.roles import name_key

_LABELS = {
    "residential": "domp, property, property personal, household, home, homes, res, resid, habitation, mrh",
    "business": "commercial, comm, industrial, municipal, entreprise, entreprises, professionnel, collectivites",
    "motor": "auto, autop, autoe, automobile",
    "agricultural": "agri, agricole, agriculture, farm",
}
_USUAL = {name_key(label): line for line, labels in _LABELS.items() for label in labels.split(", ")}


@dataclass(frozen=True)
class Lines:
    wanted: str | None = None
    own: Mapping[str, str] = field(default_factory=dict)

    def line_of(self, label: str) -> str:
        key = name_key(self.own.get(name_key(label), label))
        return _USUAL.get(key, key)

    def mapped(self, labels: pl.Series) -> pl.Series:
        lines = {label: self.line_of(label) for label in labels.drop_nulls().unique()}
        return labels.replace(lines)


def read_lines(wanted: str | None, table: Table | None) -> Lines:
    own = {}
    if table:
        if len(table.columns) != 2:
            raise DataError(f"{table.name} should have two columns: a label, then its line.")
        frame = table.read({"label": (table.columns[0], Kind.TEXT), "line": (table.columns[1], Kind.TEXT)})
        frame = frame.unique(["label", "line"], keep="first", maintain_order=True)
        is_bad = pl.any_horizontal(pl.col("label", "line").is_null()) | ~pl.col("label").is_first_distinct()
        refuse(table, frame.filter(is_bad), "the label or its line is blank, or the label came before; correct it")
        own = {name_key(label): line for label, line in frame.select("label", "line").iter_rows()}
    return Lines(wanted and Lines(own=own).line_of(wanted), own)
