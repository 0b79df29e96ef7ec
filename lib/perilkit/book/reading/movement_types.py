"""A ledger's types of movement: which are payments, recoveries, fees or reserves, and with what sign."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import polars as pl

from perilkit.book.profile import Treatment
from perilkit.book.reading.columns import Columns
from perilkit.book.reading.plan import Plan, segments_in
from perilkit.book.tie_out import AMOUNT, TieOut
from perilkit.book.vocabulary import TypeMeaning, has_other_words, resembles, simplified, type_meaning
from perilkit.errors import UsageError
from perilkit.messages import joined, listed, phrase, quoted

NO_AMOUNT = "it has no amount"
_PAYING = ("payment", "credit", "reversal", "recovery", "expense")
_PAYMENT = TypeMeaning("payment")
_MOST_TYPES = 200
_EVIDENTLY_CREDITS = 20  # rows
_TYPES_TABLE = {
    "type": pl.String,
    "treatment": pl.String,
    "evidence": pl.String,
    "rows": pl.Int64,
    "amount": pl.Float64,
    "paid": pl.Float64,
}


class TypeReading(NamedTuple):
    meaning: TypeMeaning
    sign: float  # turns the amount as written into a change in its measure, or in paid
    evidence: str  # stated, its name or unknown


@dataclass
class MovementTypes:
    """How each type is read. A type is judged when it is first met, and keeps that reading."""

    plan: Plan
    outgoing: float = 1.0  # -1 in an export from the accounts, where what leaves the insurer is negative
    readings: dict[str, TypeReading] = field(default_factory=dict)
    _sums: list[pl.DataFrame] = field(default_factory=list)

    _are_used: bool | None = None  # whether the type column holds types of movement; the first part decides

    @property
    def columns(self) -> Columns:
        return self.plan.movements.columns

    def _stated(self, name: str) -> str | None:
        return {simplified(each): how for each, how in self.plan.options.types.items()}.get(simplified(name))

    def apply(
        self, rows: pl.DataFrame, listed: pl.DataFrame | None, tie_out: TieOut, *, is_extract: bool
    ) -> pl.DataFrame:
        """Share the amounts out by type, and turn round those that are written as credits."""
        if "paid" not in rows.columns or "paid" not in self.plan.needed or rows.is_empty():
            return rows
        if self._are_used is None:
            self._are_used = "type" in rows.columns and self._are_types(rows, is_extract=is_extract)
            self._find_sign(rows, listed, tie_out)
        if self.outgoing < 0:
            turned = (name for name in ("case_reserve", "incurred") if name in rows.columns and rows[name].sum() < 0)
            rows = rows.with_columns(-pl.col(name) for name in turned)
        if self._are_used:
            return self._shared_out(rows)
        return rows.with_columns(-pl.col("paid")) if self.outgoing < 0 else rows

    def _are_types(self, rows: pl.DataFrame, *, is_extract: bool) -> bool:
        """A column called type may be the claim's own; and a triangle by type shows each one as it is written."""
        heading = self.plan.movements.heading
        if (
            self.plan.is_for_triangle
            and heading("type") in map(heading, segments_in(rows))
            and not self.plan.options.types
        ):
            return False
        if any(
            self._meaning(name)[1] != "unknown" for name in rows["type"].unique().drop_nulls().sort().head(_MOST_TYPES)
        ):
            return True
        return not is_extract and rows.n_unique(["claim", "type"]) > rows["claim"].n_unique()

    def _meaning(self, name: str) -> tuple[TypeMeaning, str]:
        meant = type_meaning(name)
        if said := self._stated(name):
            treatment = cast(Treatment, "payment" if said == "indemnity" else said)
            return (meant if meant and meant.treatment == treatment else TypeMeaning(treatment)), "stated"
        # Beside a column of reserves, a "provision" with an amount paid is an advance.
        is_reserve = meant and meant.treatment not in (*_PAYING, "ignored")
        if not meant or (is_reserve and {"case_reserve", "incurred"} & self.columns.amounts.keys()):
            return _PAYMENT, "unknown"
        return meant, "its name"

    def _find_sign(self, rows: pl.DataFrame, listed: pl.DataFrame | None, tie_out: TieOut) -> None:
        """Notice an export whose payments are credits."""
        amount = self.columns.amounts["paid"]
        column, said = amount.column, self._stated(amount.column)
        if said in ("credit", "payment", "indemnity"):
            self.outgoing = -1.0 if said == "credit" else 1.0
            return
        paid = rows["paid"]
        if self._are_used:
            types = rows["type"].fill_null("")
            paying = [name for name in types.unique() if self._meaning(name)[0].treatment == "payment"]
            paid = paid.filter(types.is_in(paying))
        if paid.sum() >= 0 or (paid > 0).sum() >= (paid < 0).sum():
            return
        # A few negative rows, or a column of plain amounts, may be recoveries that a triangle is meant to show as such.
        may_turn = self._are_used or not self.plan.needs.sums_as_written
        may_turn |= not amount.is_nameless and paid.len() >= _EVIDENTLY_CREDITS
        may_turn |= listed is not None and "paid" in listed.columns and listed["paid"].sum() > 0
        self.outgoing = -1.0 if may_turn else 1.0
        if may_turn:
            text = phrase(
                "{name}: most payments are negative, so every sign is turned round; "
                "--type {option} keeps them as written.",
                name=self.columns.table.name,
                option=f"'{column}=payment'",
            )
        else:
            text = phrase(
                "{name}: most payments are negative, and are kept so; --type {option} turns them round.",
                name=self.columns.table.name,
                option=f"'{column}=credit'",
            )
        tie_out.remark("payments written as credits", "warning", text)

    def _shared_out(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Share the one amount out between paid, its parts and the reserve."""
        kind, amount = pl.col("type").fill_null(""), pl.col("paid")
        sums = rows.group_by(kind).agg(
            rows=pl.len(), amount=amount.sum(), lowest=(amount * self.outgoing).min(), size=amount.abs().sum()
        )
        if sums.height > _MOST_TYPES:
            raise UsageError(
                f"{self.columns.table.name} has over {_MOST_TYPES} types; name a coarser column with --col type=NAME."
            )
        for name, total, lowest in sums.select("type", "amount", "lowest").iter_rows():
            if name not in self.readings:
                reading = self._read(name, total * self.outgoing, (lowest or 0) >= 0)
                is_doubtful = reading.evidence == "its name" and self._may_be_payment(name, reading, lowest, rows)
                self.readings[name] = TypeReading(_PAYMENT, self.outgoing, "unknown") if is_doubtful else reading
        self._sums.append(sums)
        signs = {name: reading.sign for name, reading in self.readings.items()}
        signed = rows.select(amount * kind.replace_strict(signs, return_dtype=pl.Float64)).to_series()

        def of(*treatments: str, otherwise: float | None = None) -> pl.Expr:
            return pl.when(kind.is_in(self.named(*treatments))).then(signed).otherwise(otherwise)

        shares = {"paid": of(*_PAYING, otherwise=0.0), "indemnity": of("payment", "credit", "reversal", otherwise=0.0)}
        if "recoveries" not in rows.columns:
            shares["recoveries"] = 0.0 - of("recovery", otherwise=0.0)
        if "expenses" not in rows.columns:
            shares["expenses"] = of("expense", otherwise=0.0)
        if self.named("reserve", "reserve-balance"):
            shares["case_reserve"] = of("reserve", "reserve-balance")
        if self.named("reserve-change", "reserve-release"):
            shares["reserve_change"] = of("reserve-change", "reserve-release")
        if self.named("incurred"):
            shares["incurred"] = of("incurred")
        if for_expenses := [name for name, reading in self.readings.items() if reading.meaning.is_for_expenses]:
            shares["is_expense_reserve"] = kind.is_in(for_expenses)
        elif "case_reserve" in self.columns.amounts and self.named("expense"):
            shares["is_expense"] = kind.is_in(self.named("expense"))
        return rows.with_columns(**shares)

    def _read(self, name: str, total: float, is_unsigned: bool) -> TypeReading:
        """Some systems write every amount as positive, and leave the type to give the sign."""
        meant, evidence = self._meaning(name)
        if meant.treatment == "recovery":
            is_turned = (total > 0) != meant.is_cancelled
        elif meant.treatment == "credit":
            is_turned = total < 0
        else:
            is_turned = is_unsigned and (meant.is_cancelled or meant.treatment in ("reversal", "reserve-release"))
        return TypeReading(meant, -self.outgoing if is_turned else self.outgoing, evidence)

    def _may_be_payment(self, name: str, reading: TypeReading, lowest: float | None, rows: pl.DataFrame) -> bool:
        """Whether a type that is written like a payment may be one, although a word in its name says otherwise."""
        if not lowest or lowest < 0:
            return False
        treatment = reading.meaning.treatment
        if treatment == "reserve":  # in French, an advance is also a "provision"
            headings = map(self.plan.movements.heading, {"paid", "type", "date"} & set(rows.columns))
            says_paid = any(resembles(each, "paid") for each in headings)
            return "provision" in simplified(name) and says_paid
        if treatment not in ("reversal", "recovery") or reading.sign == self.outgoing:
            return False
        if has_other_words(name) or treatment == "recovery":
            return has_other_words(name)
        # A reversal follows a payment, but a cancelled journey is a claim by itself.
        is_named = rows["type"].eq_missing(name)
        follows = rows["claim"].filter(is_named).is_in(rows["claim"].filter(~is_named).implode())
        has_heads = any(self._meaning(each)[1] == "unknown" for each in rows["type"].unique().drop_nulls())
        return has_heads and 2 * follows.sum() < follows.len()

    def is_plain(self, name: str) -> bool:
        """Whether its treatment alone says how the type is read."""
        return not self.readings[name].meaning.is_cancelled

    def named(self, *treatments: str) -> list[str]:
        return [name for name, reading in self.readings.items() if reading.meaning.treatment in treatments]

    @property
    def table(self) -> pl.DataFrame:
        """A row a type: its treatment and the evidence, its rows, its amount as written and what it adds to paid."""
        rows = []
        for name, count, amount, size in self._totals().select("type", "rows", AMOUNT, "size").iter_rows():
            meant, sign, evidence = self.readings[name]
            evidence = NO_AMOUNT if evidence == "unknown" and not size else evidence
            paid = sign * amount if meant.treatment in _PAYING else 0.0
            rows.append((name or None, meant.treatment, evidence, count, round(amount, 6), round(paid, 6) + 0.0))
        return pl.DataFrame(rows, _TYPES_TABLE, orient="row")

    def _totals(self) -> pl.DataFrame:
        if not self._sums:
            return pl.DataFrame(schema={**_TYPES_TABLE, "size": pl.Float64})
        return pl.concat(self._sums).group_by("type").sum().sort("type")

    def tell(self, tie_out: TieOut) -> None:
        """Say what became of each type that is more than a payment, and warn of those that are not understood."""
        totals = dict(self._totals().filter(pl.col("size") > 0)["type", AMOUNT].rows())
        known: dict[str, list[str]] = {}
        for name, amount in totals.items():
            known.setdefault(self.readings[name].meaning.treatment, []).append(
                phrase("{name} {amount:,.2f}", name=quoted(name), amount=amount)
            )
        name = self.columns.table.name
        text = joined(
            "; ", (joined(": ", [treatment, listed(types, 20)]) for treatment, types in sorted(known.items()))
        )
        unknown = [each for each in totals if self.readings[each].evidence == "unknown"]
        if unknown and len(self.readings) > 1:
            tie_out.remark(
                "types of movement",
                "warning",
                phrase(
                    "{name}: counted as payments, though not understood: {unknown}. "
                    "The types are read as {own_types}. Say what each is, as in --type {example}.",
                    name=name,
                    unknown=listed(map(quoted, unknown), 20),
                    own_types=text,
                    example=f"'{unknown[0]}=payment'",
                ),
            )
        elif known.keys() - {"payment"}:
            tie_out.remark("types of movement", "note", f"{name}: the types are read as {text} (see --type).")

    def refuse_unused(self, tolerated: Mapping[str, str]) -> None:
        """A stated type that is nowhere is a slip, unless it comes from the profile."""
        known = {simplified(name) for name in (*self.readings, *self.columns.table.columns)}
        if absent := [
            name for name in self.plan.options.types if simplified(name) not in known and name not in tolerated
        ]:
            has = f"it has {listed(sorted(self.readings), 25)}" if self.readings else "give --col type=NAME"
            raise UsageError(f"--type {absent[0]}: {self.columns.table.name} has no payment of that type; {has}.")
