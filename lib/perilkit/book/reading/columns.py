"""Which column plays each role in a table of claims or movements, and on what evidence."""

import re
import shlex
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from perilkit.book import vocabulary
from perilkit.book.profile import BookOptions
from perilkit.book.vocabulary import Reading, Unit
from perilkit.errors import DataError, UsageError
from perilkit.messages import listed, muted, phrase
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.tables.roles import DATE_ROLES, columns_for_role, name_key, names_a_date, role_key
from perilkit.tables.spellings import SPELLINGS

# The roles that can hold each measure, the preferred one first, and what each says of its amounts.
_AMOUNT_ROLES: dict[str, dict[str, Reading | None]] = {
    "incurred": {"incurred_change": "changes", "incurred": None},
    "case_reserve": {"case_reserve": None, "reserve_change": "changes"},
    "recoveries": {"recoveries": None},
    "paid": {"paid": None},
    "expenses": {},  # the role of that name also answers to "amount"
}
_COVER_HEADINGS = re.compile(
    r"(code |cd |type |lib |libelle |n |no |num |numero )?"
    r"(cover|coverage|garanties?|gar|sous garantie|head of damage|head of claim|poste|poste de prejudice|section"
    r"|claimant|victime?|sub ?claim|sous dossier|feature|exposure|cost (type|category)"
    r"|reserve (line|type|category|bucket)|nature de (la )?(provision|garantie))"
    r"( code| type| id| no| number| name)?"
)
_PAYMENT_STATUS = re.compile(
    r"(payment|check|cheque|transaction) status|(statut|etat) (du )?(reglement|paiement|cheque|mouvement)"
)
_PARTS = {"payment": "paid", "indemnity": "paid", "reserve": "case_reserve", "incurred": "incurred"}
_PARTS |= {"recovery": "recoveries", "expense": "expenses"}
_NAMELESS_AMOUNT = re.compile(
    r"(claim|trans|transaction|txn|movement)?(amount|amt|value)|(montant|mt|mnt|valeur)(mouvement|mvt|operation)?"
)
_BOOK_ROLES = (
    "claim_id",
    "policy_id",
    "status",
    "type",
    "paid",
    "incurred",
    "case_reserve",
    "valuation_date",
    *DATE_ROLES,
)
_MOST_TYPES, _ROWS_SAMPLED = 40, 200
_MOST_COVERS, _MOST_TRIED = 12, 3


@dataclass(frozen=True)
class Amount:
    """A column of amounts, with what the user and its heading say of it."""

    column: str
    unit: Unit
    stated: Reading | None = None
    named: Reading | None = None
    is_apart: bool = False  # recoveries or expenses that the user has said are not yet in paid
    parts: tuple[str, ...] = ()  # the other columns that the user has said are to be added to it

    @property
    def is_nameless(self) -> bool:
        """Whether its heading is only "amount", which could be anything."""
        return bool(_NAMELESS_AMOUNT.fullmatch(role_key(vocabulary.without_unit(self.column))))


class Columns:
    """A table's columns by role. Looking for a role never stops the run, unless it is required."""

    def __init__(self, table: Table, options: BookOptions) -> None:
        self.table, self._options = table, options
        self.amounts: dict[str, Amount] = {}  # by measure; a column of the user's own goes by "value" and a number
        self.evidence: dict[str, tuple[str, str]] = {}  # by column: its role, and why it was taken for it
        self._find_amounts()

    def find(self, role: str) -> str | None:
        with suppress(DataError):
            if column := self.table.find(role):
                return self._taken(column, role)
        return None

    def require(self, role: str, option: str | None = None) -> str:
        return self._taken(self.table.require(role, option), role)

    def _taken(self, column: str, role: str, why: str | None = None) -> str:
        is_stated = name_key(self.table.options.columns.get(role, "")) == name_key(column)
        self.evidence.setdefault(column, (role, why or ("stated" if is_stated else "its name")))
        return column

    def _called(self, role: str) -> str | None:
        wanted = name_key(self.table.options.columns.get(role, ""))
        return next((column for column in self.table.columns if name_key(column) == wanted), None)

    def _find_amounts(self) -> None:
        """What the user states comes first, then a known spelling, then a heading's words."""
        roles = [(measure, role) for measure, among in _AMOUNT_ROLES.items() for role in [*among, measure]]
        for measure, role in roles:
            if stated := self._called(role):
                self.table.find(role)
                self._add(measure, stated, role, stated=_AMOUNT_ROLES[measure].get(role))
        treatments = {name_key(name): how for name, how in self._options.types.items()}
        for column in self.table.columns:
            if (part := _PARTS.get(treatments.get(name_key(column), ""))) in ("recoveries", "expenses"):
                self._add(part, column, part)
                self.amounts[part] = replace(self.amounts[part], is_apart=True)
        declared = {name_key(name) for name in (*self._options.balances, *self._options.changes)}
        for measure, among in _AMOUNT_ROLES.items():
            found = [(role, each) for role in among for each in columns_for_role(role, self._free_columns())[:2]]
            is_tie = len(found) > len({role for role, _ in found})
            for role, column in [] if is_tie else sorted(found, key=lambda pair: name_key(pair[1]) not in declared):
                self._add(measure, column, role, named=among[role])
        for measure in _AMOUNT_ROLES:
            named = [column for column in self._free_columns() if vocabulary.amount_named(column) == measure]
            totals = [column for column in named if "tot" in column.casefold()]
            if measure == "paid" and columns_for_role("date", self.table.columns) and len(named) == len(totals) + 1:
                named, totals = [each for each in named if each not in totals], []  # a row's own, not its claim's
            if len(only := totals or named) == 1:
                self._add(measure, only[0], measure)
        if "paid" not in self.amounts:
            for column in self._free_columns():
                if Amount(column, Unit()).is_nameless and self.type_column:
                    self._add("paid", column, "paid")
        for column in self._free_columns():
            if whole := _PARTS.get(treatments.get(name_key(column), "")):
                self._add_part(whole, column)

    def _add_part(self, measure: str, column: str) -> None:
        self._taken(column, measure, "stated")
        self._add(measure, column, measure)
        if (amount := self.amounts[measure]).column != column:
            self.amounts[measure] = replace(amount, parts=(*amount.parts, column))

    def _free_columns(self) -> list[str]:
        return [column for column in self.table.columns if column not in self.evidence]

    def _add(
        self, measure: str, column: str, role: str, *, stated: Reading | None = None, named: Reading | None = None
    ) -> None:
        if measure in self.amounts or any(column == amount.column for amount in self.amounts.values()):
            return
        self._taken(column, role)
        declared: dict[Reading, Sequence[str]] = {"balance": self._options.balances, "changes": self._options.changes}
        for reading, names in declared.items():
            if {name_key(column), name_key(role), name_key(measure)} & set(map(name_key, names)):
                stated = reading
        named = named or vocabulary.reading_named(column)
        self.amounts[measure] = Amount(column, vocabulary.unit_of(column), stated, named)

    def measure(self, name: str, option: str | None) -> str:
        """The measure that a name stands for: one of the book's, or else a column of the user's own."""
        if self.has(name):
            return name
        if name == "incurred" and "case_reserve" in self.amounts:
            name = "paid"  # which is what is missing
        try:
            column = self.table.require(name, option)
        except DataError as error:
            raise DataError(str(error).removesuffix(".") + self.suggestion(name) + ".") from None
        if column not in (amount.column for amount in self.amounts.values()):
            self._add(f"value_{len(self.amounts)}", column, "value")
        return next(measure for measure, amount in self.amounts.items() if amount.column == column)

    def has(self, measure: str) -> bool:
        """Whether the measure is in a column, follows from the others, or may be among the types of movement."""
        if measure in self.amounts or (measure == "indemnity" and self.has("paid")):
            return True
        trio = {"paid", "case_reserve", "incurred"}
        if measure in trio and len(trio & self.amounts.keys()) == 2:
            return True
        is_typed = "paid" in self.amounts and self.type_column is not None
        return is_typed and measure in ("case_reserve", "incurred", "recoveries", "expenses")

    def candidates(self, measure: str) -> list[str]:
        """Unused columns whose headings have one of the measure's words."""
        found = [column for column in self._free_columns() if vocabulary.resembles(column, measure)]
        return [column for column in found if vocabulary.reading_named(column) or not names_a_date(column)]

    def describe_missing(self, roles: Sequence[str]) -> str:
        """One line for all the roles that have no column, with the likeliest candidates for each."""
        parts = ["--col " + shlex.quote(f"{role}={(self._likeliest(role) or ['NAME'])[0]}") for role in roles]
        guesses = "; ".join(
            f"for {role} perhaps {listed(found, 3)}" for role in roles if (found := self._likeliest(role))
        )
        return (
            f"{self.table.name} has no column for {listed(roles)}{f' ({guesses})' if guesses else ''}; it has "
            f"{listed(self.table.columns, 25)}; name them, as in {' '.join(parts)}."
        )

    def describe_missing_cover(self) -> str:
        """What to do about a claim that has several rows at one valuation."""
        others = phrase(" (the others are {columns})", columns=listed(found)) if (found := self._free_columns()) else ""
        return phrase(
            "its claim has another row at this valuation; name the column that tells them apart with --col "
            "cover=NAME{own_others}",
            own_others=others,
        )

    def unused_values(self, among: Sequence[str] | None = None) -> pl.DataFrame:
        """The first rows of the columns that play no role, or of those named, as numbers, dates or text."""
        if among is None:
            among = self._without_role(self._free_columns())
        if not among:
            return pl.DataFrame()
        with muted():
            return (
                self.table.head(_ROWS_SAMPLED)
                .read({name: (name, Kind.CARRIED) for name in among})
                .select(pl.selectors.by_name(among))
            )

    def _without_role(self, columns: Sequence[str]) -> list[str]:
        return [name for name in columns if not any(self.table.plays(name, role) for role in _BOOK_ROLES)]

    def _likeliest(self, role: str) -> list[str]:
        """Unused columns that hold the role's kind of value, those whose headings are most like its spellings first."""
        from difflib import SequenceMatcher

        def likeness(column: str) -> float:
            spellings = map(name_key, [role, *SPELLINGS[role].split(", ")])
            return max(SequenceMatcher(None, name_key(column), spelling).ratio() for spelling in spellings)

        free = self._without_role(self.table.columns)
        types = self.unused_values(free).schema
        if role.endswith("date"):
            free = [column for column in free if types[column].is_temporal()]
        elif role in _AMOUNT_ROLES:
            free = self.candidates(role) or [column for column in free if types[column].is_numeric()]
        else:
            free = [column for column in free if not (types[column].is_temporal() or types[column].is_float())]
        return sorted(free, key=likeness, reverse=True)

    def suggestion(self, measure: str) -> str:
        found = self.candidates(measure) if measure in ("paid", "case_reserve", "incurred") else []
        return phrase(" (perhaps {columns})", columns=listed(found, 4)) if found else ""

    @cached_property
    def type_column(self) -> str | None:
        """The column of types of movement: by its name, or by values that name payments and other things."""
        named = self.find("type")
        if named and self._called("type"):
            return named
        for cells in self.table.sample().select(pl.selectors.string()):
            if (cells.name != named and cells.name in self.evidence) or cells.n_unique() > _MOST_TYPES:
                continue
            found = {
                meant.treatment for text in cells.unique().drop_nulls() if (meant := vocabulary.type_meaning(text))
            }
            is_status = bool(columns_for_role("status", [cells.name]))
            if "payment" in found and len(found) > 1 and not is_status and not (named and self._names_types(named)):
                self.evidence.pop(named or "", None)
                return self._taken(cells.name, "type", "its values")
        return named

    def _names_types(self, column: str) -> bool:
        texts = self.table.sample()[column].cast(pl.String).unique().drop_nulls()
        return any(map(vocabulary.type_meaning, texts))

    @cached_property
    def cover_columns(self) -> list[str]:
        """Columns that may split a claim into parts with a balance each."""
        if stated := self._called("cover"):
            self.table.find("cover")
            return [self._taken(stated, "cover")]
        found = [column for column in self.table.columns if _COVER_HEADINGS.fullmatch(vocabulary.without_unit(column))]
        return [column for column in found if name_key(column) != "exposure" or not self._holds_amounts(column)]

    @cached_property
    def may_be_covers(self) -> list[str]:
        """Unused columns of a few labels that differ within a claim, as far as the first rows show."""
        sample, claim = self.table.sample(), self.find("claim_id")
        free = [name for name in self._free_columns() if name not in self.cover_columns and not names_a_date(name)]
        few = [name for name in free if sample[name].n_unique() <= _MOST_COVERS and not self._holds_amounts(name)]
        found = [name for name in few if claim and sample.select(claim, name).n_unique() > sample[claim].n_unique()]
        return found[:_MOST_TRIED]

    def _holds_amounts(self, column: str) -> bool:
        """Tell an exposure in years or in money from one that names or numbers a claim's parts."""
        return self.table.sample()[column].cast(pl.String).str.contains(r"^\d*[.,]\d|^\d[\d ]{2}").any()

    @cached_property
    def payment_status(self) -> str | None:
        """The column that says whether each payment went through."""
        found = (name for name in self.table.columns if _PAYMENT_STATUS.fullmatch(vocabulary.without_unit(name)))
        return next(found, None)

    @property
    def movement_columns(self) -> list[str]:
        """The columns that describe a movement or a valuation, and not the claim."""
        roles = [*map(self.find, ("date", "valuation_date", "movement_id"))]
        if self.type_column and self._names_types(self.type_column):
            roles.append(self.type_column)
        return [*(amount.column for amount in self.amounts.values()), *filter(None, roles)]

    def check_statements(self, tolerated: Sequence[str]) -> None:
        """Refuse --balances and --changes for a column that is not among the amounts."""
        for option, names in (("--balances", self._options.balances), ("--changes", self._options.changes)):
            for name in names:
                is_known = name in tolerated or self.has(name)
                if not is_known and self.table.require(name, option) not in self.evidence:
                    raise UsageError(f"{option} names {name}, which is not among the amounts; add it to --value.")

    def rescaled(self, measures: Sequence[str]) -> list[Amount]:
        """The amounts whose headings give them in thousands or millions. Different currencies are refused."""
        used = [self.amounts[measure] for measure in measures if measure in self.amounts]
        if len({amount.unit.currency for amount in used} - {None}) > 1:
            names = listed(amount.column for amount in used if amount.unit.currency)
            raise DataError(f"{self.table.name}: {names} are in different currencies; convert them to one.")
        return [amount for amount in used if amount.unit.scale != 1]
