"""Which columns of the files a run reads, and under what names the later steps find them.

The rows that hold amounts are called movements here, also where one file is the whole book.
"""

import re
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import polars as pl

from perilkit.book.profile import BookOptions
from perilkit.book.reading.columns import Amount, Columns
from perilkit.book.reading.needs import Needs
from perilkit.book.tie_out import AMOUNT, READ, Side, TieOut
from perilkit.book.vocabulary import unit_of
from perilkit.errors import DataError, UsageError
from perilkit.tables import dates
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.tables.roles import DATE_ROLES

TRIO = ("paid", "case_reserve", "incurred")
TRIED = "tried_cover_"  # starts the name of a column that is a cover only if the reserves show it
_COMPLICATIONS = {"type", "currency", "movement_id", "valuation", "payment_status"}
_DATE_IN_NAME = re.compile(
    r"(?<!\d)(\d{4}[-_. ]\d\d[-_. ]\d\d|\d\d[-_. ]\d\d[-_. ]\d{4}|\d{8}|\d{4}[-_ ]?[QTHS]\d|[QTHS]\d[-_ ]?\d{4}"
    rf"|(?:{'|'.join(dates.MONTHS)})[-_ ]?\d{{4}}|\d{{4}}[-_]?\d\d|\d\d[-_]\d{{4}}|\d{{4}})(?!\d)",
    re.IGNORECASE,
)


@dataclass
class TablePlan:
    """What to read from one table. `evidence` is done without if it cannot be read."""

    side: Side
    columns: Columns
    wanted: dict[str, tuple[str, Kind]] = field(default_factory=dict)
    evidence: dict[str, tuple[str, Kind]] = field(default_factory=dict)
    where: dict[str, str] = field(default_factory=dict)  # by name in the rows: the name that --where gives
    amount: str | None = None  # the measure whose amounts the tie-out follows

    @property
    def table(self) -> Table:
        return self.columns.table

    def heading(self, name: str) -> str:
        """The user's own name for a column of the rows."""
        return {**self.evidence, **self.wanted}.get(name, (name,))[0]

    def ask(self, role: str, kind: Kind, *, is_needed: bool = False, name: str | None = None) -> bool:
        """Read the role's column if there is one."""
        if column := self.columns.find(role):
            (self.wanted if is_needed else self.evidence)[name or role] = (column, kind)
        return bool(column)

    def prepare(self, batch: pl.DataFrame, tie_out: TieOut) -> pl.DataFrame:
        """Count a batch as read, apply its units, and join the parts of its key."""
        scales = {name: amount.unit.scale for name, amount in self.columns.amounts.items() if name in batch.columns}
        if scaled := [pl.col(name) * scale for name, scale in scales.items() if scale != 1]:
            batch = batch.with_columns(scaled)
        for measure, amount in self.columns.amounts.items():
            parts = {name: part for name, part in _part_names(measure, amount).items() if name in batch.columns}
            if parts and measure in batch.columns:
                terms = [pl.col(measure), *(pl.col(name) * unit_of(part).scale for name, part in parts.items())]
                total = pl.when(pl.coalesce(terms).is_not_null()).then(pl.sum_horizontal(terms))
                batch = batch.with_columns(total.alias(measure)).drop(parts)
        if keys := [name for name in batch.columns if name.startswith("key_part_")]:
            batch = batch.with_columns(claim_id=pl.concat_str(keys, separator=" + ")).drop(keys)
        batch = self.with_amount(batch)
        tie_out.count(self.side, READ, batch)
        return batch

    def with_amount(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Add AMOUNT, which keeps the amounts as the file has them while later steps change their own column."""
        return rows.hstack([rows[self.amount].alias(AMOUNT)]) if self.amount in rows.columns else rows


class Plan:
    """The tables' plans. `claims` is None where one file is the whole book, and `movements` where none is wanted."""

    def __init__(self, claims: Table | None, movements: Table | None, options: BookOptions, needs: Needs) -> None:
        self.options, self.needs = options, needs
        self.claims = TablePlan("claims", Columns(claims, options)) if claims else None
        self._movements = TablePlan("movements", Columns(movements, options)) if movements else None
        self.measures: dict[str, str] = {}  # by the name asked for
        self.needed: set[str] = set()  # the measures, and the columns that they follow from
        self.rescaled: list[Amount] = []
        self.dates_in_names: list[date] | None = None
        self._plan_claims(self.claims or self.movements)
        if self._movements:
            self._plan_amounts(self.movements)
            self._plan_dates(self.movements)
            self._plan_movements(self.movements)
        self._plan_keys()
        self._plan_scope()

    @property
    def movements(self) -> TablePlan:
        assert self._movements
        return self._movements

    @property
    def tables(self) -> list[TablePlan]:
        return [plan for plan in (self.claims, self._movements) if plan]

    @property
    def is_for_triangle(self) -> bool:
        return self.needs.origin is not None

    @property
    def amount_names(self) -> dict[Side, str | None]:
        """By table: what messages call the amount that the tie-out follows."""
        names = {plan.side: plan.amount for plan in self.tables}
        if self._movements:
            asked = (name for name, measure in self.measures.items() if measure == self.movements.amount)
            names["movements"] = next(asked, self.movements.amount)
        return names

    @property
    def may_stream(self) -> bool:
        """Whether, as far as the columns tell, the movements can be added up batch by batch."""
        plan, sources = self.movements, self.movements.table.sources
        if self.claims or self.needs.follows_claims or plan.where or self.options.shape:
            return False
        amounts = plan.columns.amounts
        is_direct = self.needed <= amounts.keys() & plan.wanted.keys() and not any(
            each.is_apart for each in amounts.values()
        )
        # The parts of one Parquet table cannot overlap, as separate extracts can.
        is_one_export = len(sources) == 1 or (bool(sources) and Path(plan.table.name).is_dir())
        has_complications = _COMPLICATIONS & {*plan.evidence, *plan.wanted}
        return is_direct and is_one_export and not has_complications

    def _plan_claims(self, plan: TablePlan) -> None:
        needs = self.needs
        required = list(needs.roles)
        if self.options.shape == "extract" and self.is_for_triangle and not needs.dated:
            required.append("report_date")
        if len(absent := [role for role in required if not plan.table.find(role)]) > 1:
            raise DataError(plan.columns.describe_missing(absent))
        for role in [*required, *(role for role in needs.optional_roles if plan.table.find(role))]:
            plan.wanted[role] = (plan.columns.require(role), Kind.DATE if role in DATE_ROLES else Kind.TEXT)
        plan.wanted |= needs.claim_columns
        if self._movements:
            plan.ask("close_date", Kind.DATE)
            plan.ask("status", Kind.TEXT)
        if plan is self.claims:
            amounts = plan.columns.amounts
            plan.amount = next((measure for measure in ("incurred", "paid") if measure in amounts), None)
            plan.evidence |= {each: (amounts[each].column, Kind.NUMBER) for each in TRIO if each in amounts}
            plan.evidence |= {f"cover_{n}": (name, Kind.TEXT) for n, name in enumerate(plan.columns.cover_columns)}
            if not plan.ask("valuation_date", Kind.PERIOD_END, name="listed_on"):
                plan.ask("date", Kind.PERIOD_END, name="listed_on")

    def _plan_amounts(self, plan: TablePlan) -> None:
        columns, needs = plan.columns, self.needs
        for name in needs.measures:
            asked = "paid" if name == "indemnity" and not columns.has(name) else name
            self.measures[name] = columns.measure(asked, "--value" if needs.sums_as_written else None)
        self.measures |= {name: name for name in needs.optional_measures if columns.has(name)}
        self.needed = set(self.measures.values())
        is_derived = any(measure not in columns.amounts for measure in self.needed - {"indemnity"})
        if is_derived or self.needed & {"case_reserve", "incurred"}:
            self.needed |= set(TRIO)
        self.needed |= {"paid"} if "indemnity" in self.needed else set()
        self.needed |= {name for name, amount in columns.amounts.items() if amount.is_apart and "paid" in self.needed}
        direct = set(self.measures.values())
        for measure, amount in columns.amounts.items():
            is_essential = measure in direct or (measure in self.needed and not direct <= columns.amounts.keys())
            if is_essential and measure in TRIO and plan.table.plays(amount.column, measure):
                plan.table.require(measure)  # which says what was taken for it
            if self.needed or measure in direct:
                (plan.wanted if is_essential else plan.evidence)[measure] = (amount.column, Kind.NUMBER)
                plan.wanted |= {name: (part, Kind.NUMBER) for name, part in _part_names(measure, amount).items()}
        first = [*self.measures.values(), *TRIO]
        plan.amount = next((measure for measure in first if measure in columns.amounts and self.needed), None)
        self.rescaled = columns.rescaled(sorted(self.needed))

    def _plan_dates(self, plan: TablePlan) -> None:
        """The rows may get a date, a valuation and a report_date; `dating` says which of them they go by."""
        columns, needs = plan.columns, self.needs
        valuation = columns.find("valuation_date")
        dated = plan.table.require(needs.dated, "--date") if needs.dated else columns.find("date")
        if dated and dated == valuation:
            dated = None
        if not (dated or valuation):
            self.dates_in_names = dates_in_names(plan.table)
        is_needed = self.is_for_triangle or bool(self.claims and needs.needs_dates)
        if self.is_for_triangle and not dated:
            plan.ask("report_date", Kind.PERIOD_END, is_needed=not (valuation or self.dates_in_names))
        if is_needed and not (dated or valuation or self.dates_in_names or "report_date" in plan.wanted):
            plan.table.require("date", "--date" if self.is_for_triangle else None)
        if dated:
            (plan.wanted if is_needed else plan.evidence)["date"] = (dated, Kind.PERIOD_END)
            plan.evidence["time"] = (dated, Kind.TIME)
            if is_needed and not needs.dated:
                plan.table.require("date")
        if valuation:
            (plan.wanted if is_needed and not dated else plan.evidence)["valuation"] = (valuation, Kind.PERIOD_END)

    def _plan_movements(self, plan: TablePlan) -> None:
        columns, needs = plan.columns, self.needs
        plan.wanted |= needs.movement_columns
        if needs.origin:
            self._locate("loss_date", needs.origin, Kind.PERIOD_START, "--origin")
        for number, name in enumerate(needs.segments):
            self._locate(f"segment_{number}", name, Kind.RAW_TEXT, "--by")
        if self.needed and columns.type_column:
            plan.evidence["type"] = (columns.type_column, Kind.TEXT)
        plan.evidence |= {f"cover_{n}": (name, Kind.TEXT) for n, name in enumerate(columns.cover_columns)}
        plan.ask("movement_id", Kind.TEXT)
        plan.ask("status", Kind.TEXT)
        if self.needed:
            plan.ask("currency", Kind.TEXT)
        if "case_reserve" in self.needed & columns.amounts.keys() and "date" in {*plan.evidence, *plan.wanted}:
            plan.evidence |= {f"{TRIED}{n}": (name, Kind.TEXT) for n, name in enumerate(columns.may_be_covers)}
        if "paid" in self.needed and columns.payment_status:
            plan.evidence["payment_status"] = (columns.payment_status, Kind.TEXT)

    def _locate(self, alias: str, name: str, kind: Kind, option: str) -> None:
        plan = self.claims if self.claims and not self.movements.table.find(name) else self.movements
        if name == "loss_date" and not self.claims:
            option += ", or take it from a claims table with --claims"
        plan.wanted[alias] = (plan.table.require(name, option), kind)

    def _plan_keys(self) -> None:
        if self.needs.key:
            for plan, names in zip(self.tables, self.needs.key, strict=False):
                parts = ["claim_id"] if len(names) == 1 else [f"key_part_{number}" for number in range(len(names))]
                plan.wanted |= {alias: (name, Kind.TEXT) for alias, name in zip(parts, names, strict=True)}
        elif self.claims and self._movements:
            for plan in self.tables:
                plan.wanted["claim_id"] = (plan.columns.require("claim_id"), Kind.KEY)
        elif self._movements:
            self.movements.wanted.pop("claim_id", None)
            self.movements.ask("claim_id", Kind.KEY, is_needed=True)

    def _plan_scope(self) -> None:
        """--where looks first at the movements, so that one cover of a claim can be picked."""
        order = self.tables if self.needs.marks_scope else self.tables[::-1]
        for number, name in enumerate(self.options.where):
            plan = next((each for each in order if each.table.find(name)), self.tables[0])
            plan.wanted[f"where_{number}"] = (plan.table.require(name, "--where"), Kind.TEXT)
            plan.where[f"where_{number}"] = name

    def refuse_unused(self, profile: BookOptions) -> None:
        if self._movements:
            self.movements.columns.check_statements([*profile.balances, *profile.changes])
        elif any(getattr(self.options, name) != getattr(profile, name) for name in ("shape", "types")):
            raise UsageError("--shape and --type describe the movements; give --movements.")


def _part_names(measure: str, amount: Amount) -> dict[str, str]:
    return {f"{measure}_part_{number}": column for number, column in enumerate(amount.parts)}


def covers_in(rows: pl.DataFrame) -> list[str]:
    return [name for name in rows.columns if name.startswith("cover_")]


def segments_in(rows: pl.DataFrame) -> list[str]:
    return [name for name in rows.columns if name.startswith("segment_")]


def dates_in_names(table: Table) -> list[date] | None:
    """The date that each file's or sheet's name gives, if there are several and each has one."""
    if len(table.sources) < 2:
        return None
    found = []
    for source in table.sources:
        names = [source.sheet or "", Path(source.name).name, Path(source.name).parent.name]
        texts = (match[1].replace("_", "-") for name in names for match in _DATE_IN_NAME.finditer(name))
        if not (readings := next(filter(None, map(dates.readings, texts)), None)):
            return None
        found.append(readings)
    orders = set(dates.ORDERS).intersection(*found)
    order = table.options.date_order if table.options.date_order in orders else min(orders, default=None)
    days = [readings[order].end for readings in found] if order else []
    return days if len(set(days)) > 1 else None
