"""Each claim once, with its cost: what a model of damage needs of a book, whatever its shape.

A plain list of claims is passed on batch by batch, as it is written. A history (a ledger, loss runs, or claims with
their movements) is first followed to each claim's incurred at --as-of.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import TypeVar

import polars as pl

from perilkit.book.claims_book import Reader
from perilkit.book.reading.checks import check_currencies, currency_totals
from perilkit.book.reading.columns import Amount, Columns
from perilkit.book.reading.needs import Needs, Records
from perilkit.book.reading.plan import covers_in, dates_in_names
from perilkit.book.reading.repeats import without_repeats
from perilkit.book.reading.run import Run
from perilkit.book.tie_out import AMOUNT, KEPT, READ, Finding, TieOut
from perilkit.book.vocabulary import Unit, unit_of, without_unit
from perilkit.messages import note, phrase, warn
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table, Wanted
from perilkit.tables.roles import columns_for_role

T = TypeVar("T")
COST = "cost"  # blank where the file has it blank, or an open claim has no movement yet
COVER = "part"  # tells the rows of one claim apart; absent if the files are not by cover
_DATES = ("loss_date", "report_date")
_OF_A_COVER = ("cover", "peril", "line")  # what may differ between the covers of one claim
# Numbers may start again in each event or entity, and one claim may have a row for each peril.
_IDENTITY = ("event_id", "storm", "entity", "loss_date", "peril", "cause", "line")
_OWN = "own_"  # keeps a workflow's names for its columns clear of the book's


@dataclass(frozen=True, kw_only=True)
class Conventions:
    """How a command reads a plain list of claims, beyond what every command does."""

    cost_role: str  # what --col calls the cost
    find_cost: Callable[[Table], str | None]
    loss_date: str | None = None  # a column, such as `date`, that stands for a missing loss_date
    extraction: str | None = None  # a column of extraction dates, among which the command itself chooses
    adds_repeats: bool = False  # a claim's rows are added up, where the data do not show them to be balances


class ClaimCosts:
    """A book as a row a claim, or a row a claim and cover.

    Attributes
    ----------
    table
        Where a claim's own columns are to be looked for, and what ROW points into.
    known_on
        Once a history is read: the last date that it shows.
    left_out
        Once a plain list is read: the reason, number and cost of the rows that the book has left out.
    """

    def __init__(self, reader: Reader, conventions: Conventions) -> None:
        self._reader, self._conventions = reader, conventions
        self._listing, self._movements = reader.tables
        self._columns = Columns(self._movements, reader.options)
        self.table = reader.claims
        self.known_on: date | None = None
        self.left_out: list[tuple[str, int, float]] = []

    def find(self, role: str) -> str | None:
        """Return the column that plays a role for a claim. A cover may be named in the movements instead."""
        if self._listing and (found := self._movements.find(role)) and found in self._columns.cover_columns:
            return found
        return self.table.find(role)

    @cached_property
    def is_history(self) -> bool:
        """Whether claims have to be followed through time. If not, the command applies --as-of to their dates."""
        stated = self._reader.options
        if self._listing or stated.shape or stated.balances or stated.changes or stated.types:
            return True
        return self._claims_return()

    @cached_property
    def has_movement_dates(self) -> bool:
        """Whether the column that would stand for the loss date is that of a ledger's movements."""
        return self.is_history and not (self._listing or self._columns.find("valuation_date"))

    def read(self, wanted: Wanted) -> pl.DataFrame:
        """Read ROW, COST, any COVER and the wanted columns into memory."""
        return pl.concat(self.map_batches(wanted, lambda rows: rows))

    def map_batches(self, wanted: Wanted, work: Callable[[pl.DataFrame], T]) -> list[T]:
        """Apply `work` to each batch of ROW, COST, any COVER and the wanted columns, as `Table.map_batches` does."""
        own = {name if name in _DATES else _OWN + name: column for name, column in wanted.items()}

        def under_their_names(rows: pl.DataFrame) -> T:
            covers = [pl.col(name).fill_null("") for name in covers_in(rows)]
            cover = [pl.concat_str(covers, separator="|").alias(COVER)] if covers else []
            return work(rows.select(ROW, COST, *cover, **dict(zip(wanted, own, strict=True))))

        return (self._from_history if self.is_history else self._from_list)(own, under_their_names)

    def _claims_return(self) -> bool:
        """Whether some claim and cover is listed at several dates, or with several types of movement."""
        table, columns, conventions = self.table, self._columns, self._conventions
        if not (claim_id := columns.find("claim_id")):
            return False
        identity = [claim_id, *map(columns.find, _IDENTITY), *columns.cover_columns, conventions.extraction]
        has_named_amounts = any(not each.is_nameless for each in columns.amounts.values()) or self._type_column
        if not (columns.find("event_id") and has_named_amounts):
            identity.append(conventions.loss_date)
        varying = [*map(columns.find, ("date", "valuation_date")), self._type_column]
        keys = [name for name in dict.fromkeys(identity) if name]
        moments = [name for name in dict.fromkeys(varying) if name and name not in keys]
        files = [table.file_number()] if not conventions.extraction and dates_in_names(table) else []
        if not (moments or files):
            return False
        aliases = {name: f"column_{number}" for number, name in enumerate([*keys, *moments])}

        def hashed(batch: pl.DataFrame) -> pl.DataFrame:
            claim = pl.struct(aliases[name] for name in keys).hash()
            moment = pl.struct(*aliases.values(), *files).hash()
            return batch.drop_nulls(aliases[claim_id]).select(claim=claim, moment=moment)

        rows = pl.concat(table.map_batches({alias: (name, Kind.RAW_TEXT) for name, alias in aliases.items()}, hashed))
        return rows["moment"].n_unique() > rows["claim"].n_unique()

    @property
    def _type_column(self) -> str | None:
        """The column of types, if its values name types of movement."""
        found = self._columns.type_column
        return found if found in self._columns.movement_columns else None

    @cached_property
    def _own_cost(self) -> tuple[str | None, bool]:
        """The column that the command takes for the cost, and whether the user has named it."""
        table, conventions = self._movements, self._conventions
        for role in (conventions.cost_role, "incurred", "loss"):
            named = table.options.columns.get(role)
            if named and (found := table.find(role)) and found == table.find(named):
                return found, True
        if found := conventions.find_cost(table):
            return found, False
        with_units = {without_unit(name): name for name in table.columns if unit_of(name) != Unit()}
        return next((with_units[name] for name in columns_for_role("cost", list(with_units))), None), False

    def _listed_amounts(self) -> list[str]:
        """Return the columns of a plain list that add up to the cost, and say which they are."""
        (own, is_stated), amounts, role = self._own_cost, self._columns.amounts, self._conventions.cost_role
        paid = amounts.get("paid")
        is_only_paid = paid and own in (None, paid.column) and not paid.is_nameless
        if own and (is_stated or not is_only_paid):
            chosen = [own]
        elif "incurred" in amounts:
            chosen = [amounts["incurred"].column]
        elif paid:
            chosen = [amounts[name].column for name in ("paid", "case_reserve") if name in amounts]
        else:
            chosen = [self.table.require(role)]
        if not is_stated and chosen not in (["cost"], ["loss"], ["incurred"]):
            (warn if is_only_paid and paid and chosen == [paid.column] else note)(
                phrase(
                    "{name}: {columns} is taken as the cost; --col {role}=NAME picks another column.",
                    name=self.table.name,
                    columns=" + ".join(chosen),
                    role=role,
                )
            )
        self._warn_of_recoveries(chosen)
        return chosen

    def _warn_of_recoveries(self, chosen: Sequence[str]) -> None:
        """Name a column of recoveries, which may or may not have been taken off the cost already."""
        if (recoveries := self._columns.amounts.get("recoveries")) and recoveries.column not in chosen:
            warn(
                phrase(
                    "{name}: {column} is not taken off {cost}; if the cost is before recoveries, add a column "
                    "net of them and name it with --col {role}=NAME.",
                    name=self.table.name,
                    column=recoveries.column,
                    cost=" + ".join(chosen),
                    role=self._conventions.cost_role,
                )
            )

    def _from_list(self, wanted: Wanted, work: Callable[[pl.DataFrame], T]) -> list[T]:
        """Pass a plain list on in one pass, with its units applied and the book's screens."""
        dates = _DATES if self._reader.options.bad_dates else ()
        run = self._reader.start(Needs(optional_roles=dates, claim_columns=wanted, needs_dates=False))
        plan, screen, tie_out = run.plan.movements, run.screen, run.tie_out
        screen.as_of, tie_out.amount_names = None, {"movements": COST}
        amounts = {f"amount_{n}": Amount(name, unit_of(name)) for n, name in enumerate(self._listed_amounts())}
        plan.columns.amounts, plan.amount = amounts, "amount_0"
        run.tell_of_units(plan.columns.rescaled(list(amounts)))
        plan.ask("currency", Kind.TEXT)
        columns = {name: each for name, each in plan.wanted.items() if name != "claim_id"}
        columns |= {name: each for name, each in plan.evidence.items() if name.startswith(("cover_", "currency"))}
        columns |= {name: (amount.column, Kind.NUMBER) for name, amount in amounts.items()}
        repeats, repeated_rows = self._repeats(run)

        def screened(batch: pl.DataFrame) -> tuple[T, list[pl.DataFrame], TieOut]:
            found, parts = tie_out.blank(), [pl.col(name) * each.unit.scale for name, each in amounts.items()]
            cost = pl.when(pl.coalesce(parts).is_not_null()).then(pl.sum_horizontal(parts))
            rows = batch.with_columns(cost.alias(COST), cost.alias(AMOUNT))
            found.count("movements", READ, rows)
            if repeats and repeats.wording:
                is_repeat = pl.col(ROW).is_in(repeated_rows.implode())
                rows = found.leave_out("movements", "repeated", rows, is_repeat, repeats.level, repeats.wording)
            rows = screen.in_scope(screen.without_placeholders(plan, rows, found), found, are_runs=False)
            rows = screen.leave_out_by_fate("movements", screen.with_fates(plan, rows, found), found)
            found.count("movements", KEPT, rows)
            return work(rows), currency_totals(run.plan, rows), found

        results = self.table.map_batches(columns, screened)
        for *_, found in results:
            tie_out.absorb(found)
        check_currencies(run.plan, [each for _, totals, _ in results for each in totals], tie_out)
        run.close()
        outcomes = ((reason, found.rows, found.amount) for (_, reason), found in tie_out.outcomes.items())
        self.left_out = [each for each in outcomes if each[0] not in (READ, KEPT)]
        return [result for result, *_ in results]

    def _repeats(self, run: Run) -> tuple[Finding | None, pl.Series]:
        """Find the rows of a plain list that repeat, cell for cell, those of an earlier file."""
        table, claim_id = self.table, self._columns.find("claim_id")
        if len(table.sources) < 2:
            return None, pl.Series(dtype=pl.Int64)
        cells = {f"column_{number}": (name, Kind.RAW_TEXT) for number, name in enumerate(table.columns)}
        rows = pl.concat(table.map_batches(cells, lambda batch: batch.select(ROW, content=pl.struct(*cells).hash())))
        rows = rows.with_columns(date=pl.lit(None, pl.Date), **({"claim_id": "content"} if claim_id else {}))
        found = run.tie_out.blank()
        kept = without_repeats(run.plan.movements, rows, found, is_listing=True)
        return found.outcomes.get(("movements", "repeated")), rows.join(kept, ROW, "anti")[ROW]

    def _from_history(self, wanted: Wanted, work: Callable[[pl.DataFrame], T]) -> list[T]:
        """Follow the claims to --as-of, in parts of bounded size."""
        movements, measure = self._with_cost_named()
        covers = self._columns.cover_columns
        of_movements = {name: each for name, each in wanted.items() if self._listing and each[0] in covers}
        of_movements = {name: each for name, each in of_movements.items() if name.removeprefix(_OWN) in _OF_A_COVER}
        is_one_amount = len(self._columns.amounts) <= 1 and not (self._listing or self._type_column)
        needs = Needs(
            optional_roles=_DATES,
            claim_columns={name: each for name, each in wanted.items() if name not in of_movements},
            movement_columns=of_movements,
            measures=[measure],
            optional_measures=["incurred"] * (measure == "paid" and not self._own_cost[1]),
            needs_dates=self._reader.as_of is not None,
            key=self._key(),
            sums_as_written=self._conventions.adds_repeats and is_one_amount,
        )
        run, results = self._reader.start(needs, (self._listing, movements)), []
        for records in run.parts():
            cost = "incurred" if "incurred" in run.plan.measures and records.has("incurred") else measure
            is_corrected = records.shape == "loss-runs" and not (run.layout and run.layout.covers)
            is_split = bool(of_movements or not (self._listing or is_corrected)) and bool(covers)
            results.append(work(_with_costs(records, cost, is_split=is_split, is_one_file=not self._listing)))
        if run.shape != "extract" and run.dating.dates.len():
            self.known_on = run.dating.dates[-1]
        return results

    def _with_cost_named(self) -> tuple[Table, str]:
        """Return the movements, with the command's own name for the cost made known; and the measure to follow."""
        (own, is_stated), table, amounts = self._own_cost, self._movements, self._columns.amounts
        measure = next((name for name, amount in amounts.items() if amount.column == own), None)
        has_incurred = "incurred" in amounts or {"paid", "case_reserve"} <= amounts.keys()
        if own and not measure and (is_stated or not has_incurred):
            measure = "paid" if self._type_column and "paid" not in amounts else "incurred"
            table = table.with_roles({**table.options.columns, measure: own})
            table.roles_used = self._movements.roles_used
            return table, measure
        return table, measure if measure and is_stated else "incurred" if has_incurred else "paid"

    def _key(self) -> tuple[Sequence[str], Sequence[str]] | None:
        """Return the entity beside the claim's number, if several entities use one number."""
        keys = [
            [columns.find("claim_id") or "", columns.find("entity") or ""]
            for columns in (Columns(table, self._reader.options) for table in (self.table, self._movements))
        ]
        if not all([*keys[0], *keys[1]]):
            return None
        wanted = {"claim_id": (keys[0][0], Kind.TEXT), "entity": (keys[0][1], Kind.TEXT)}
        pairs = pl.concat(self.table.map_batches(wanted, lambda batch: batch.drop(ROW).drop_nulls().unique())).unique()
        return (keys[0], keys[1]) if pairs["claim_id"].n_unique() < pairs.height else None


def _with_costs(records: Records, measure: str, *, is_split: bool, is_one_file: bool) -> pl.DataFrame:
    """Return the claims with their COST. With `is_split`, each cover of a claim has a row."""
    movements, claims = records.movements, records.claims.drop("^cover_.*$")
    covers = covers_in(movements) if is_split else []
    own = [_OWN + name for name in _OF_A_COVER if _OWN + name in movements.columns and is_split]
    own += [ROW] * (is_split and is_one_file)
    amount = pl.col(measure) if records.has(measure) else pl.lit(0.0)  # a part may have no movement at all
    totals = movements.group_by("claim", *covers, maintain_order=True).agg(
        (amount.cast(pl.Float64).sum().round(8) + 0.0).alias(COST), *(pl.col(name).drop_nulls().last() for name in own)
    )
    rows = claims.with_columns(claim=pl.int_range(pl.len()).cast(movements["claim"].dtype))
    rows = rows.join(totals, "claim", "left", suffix="_of_cover", maintain_order="left_right")
    return rows.with_columns(
        pl.coalesce(COST, pl.when("is_closed").then(0.0)),
        *(pl.coalesce(f"{name}_of_cover", name).alias(name) for name in own if name in claims.columns),
    )
