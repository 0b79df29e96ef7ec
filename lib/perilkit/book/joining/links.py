"""Each kind of table that can be attached to the claims, reduced to at most one row a claim."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import polars as pl

from perilkit.book.joining.account import MATCHED, Account, Side
from perilkit.book.portfolio import with_days_covered, written_days
from perilkit.book.reading.claim_numbers import refuse_doubtful_keys
from perilkit.book.reading.needs import Records
from perilkit.book.reading.run import Run
from perilkit.book.reading.screening import FATE
from perilkit.book.reading.staging import Staged, count_parts, stage
from perilkit.book.tie_out import AMOUNT, IS_ADDED, LATER
from perilkit.errors import DataError, UsageError
from perilkit.messages import counted, listed, note, phrase, quoted, warn
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.grouping import has_repeats, matching_rows
from perilkit.tables.keys import KeyRule, normalised_key
from perilkit.tables.reader import Table, Wanted
from perilkit.tables.roles import plain

RISK_ROW = "risk_row"  # the ROW of a claim's risk
_MOST_TYPES = 200
_BY_TYPE = "type:"  # opens the name of a column that holds one type's sum


class Attachment(NamedTuple):
    """Columns for the result: a row for each claim, in the claims' order."""

    rows: pl.LazyFrame
    names: dict[str, str]  # column of `rows` -> its name in the result


def key_parts(prefix: str, columns: Sequence[str]) -> dict[str, tuple[str, Kind]]:
    return {f"{prefix}_part_{index}": (column, Kind.TEXT) for index, column in enumerate(columns)}


def with_written_key(batch: pl.DataFrame, prefix: str, name: str) -> pl.DataFrame:
    """Replace a key's parts by one column, as the user wrote it."""
    parts = [column for column in batch.columns if column.startswith(f"{prefix}_part_")]
    if len(parts) < 2:
        return batch.rename(dict.fromkeys(parts, name))
    return batch.with_columns(pl.concat_str(parts, separator=" + ").alias(name)).drop(parts)


@dataclass(frozen=True)
class Linker:
    """Links tables to the staged claims, which have ROW, FATE, amount, loss_date, policy and claim_id as needed."""

    run: Run
    claims: Staged
    account: Account

    @property
    def _as_of(self) -> date | None:
        return self.run.screen.as_of

    @property
    def _rule(self) -> KeyRule:
        return self.run.plan.options.keys or "normalised"

    def _claims_side(self, link: str) -> Side:
        plan = self.run.plan.tables[0]
        return Side(link, "claims", plan.table, plan.heading(plan.amount) if plan.amount else None)

    def _stage(self, table: Table, keys: Sequence[str], wanted: Wanted, dated: str | None) -> Staged:
        later = (pl.col(dated) > self._as_of).fill_null(False) if self._as_of and dated else pl.lit(False)
        return stage(
            table,
            {**wanted, **key_parts("key", keys)},
            {},
            lambda batch, _: with_written_key(batch, "key", "written").with_columns(is_later=later),
            self.run.tie_out,
        )

    def _pairs(self, key: str, table: Table, theirs: Staged) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
        """The claims and the other table in parts that share their keys, each with `written` and `key`."""
        columns = [name for name in (ROW, FATE, AMOUNT, "loss_date", key) if name in self.claims.columns]
        count, names = (
            count_parts(self.claims.rows + theirs.rows),
            f"{self.run.plan.tables[0].table.name} and {table.name}",
        )
        for ours, others in zip(self.claims.parts(key, count, columns), theirs.parts("written", count), strict=True):
            ours = ours.rename({key: "written"})
            known = [ours.filter(pl.col(FATE).is_null())["written"], others.filter(~pl.col("is_later"))["written"]]
            refuse_doubtful_keys(pl.concat(known), self._rule, names)
            yield self._keyed(ours), self._keyed(others)

    def _keyed(self, rows: pl.DataFrame) -> pl.DataFrame:
        return rows.with_columns(key=normalised_key(rows["written"], self._rule))

    def refuse_shared_keys(self) -> None:
        """Stop if two claims have one key."""
        for part in self.claims.parts("claim_id", count_parts(self.claims.rows), [ROW, FATE, "claim_id"]):
            claims = self._keyed(part.filter(pl.col(FATE).is_null()).rename({"claim_id": "written"})).drop_nulls("key")
            if has_repeats(claims.select("key")):
                _refuse_clashes(
                    self.run.plan.tables[0].table,
                    claims.filter(pl.col("key").is_duplicated()).rename({"key": "group"}),
                    "claims share a key, so what is joined to them would count twice: {keys} ({count}); "
                    "keep one row a claim, as perilkit inspect --show claims does, or add columns to --claim-key. "
                    "For periods of cover, put the claims first, with --risks POLICIES --show risks.",
                )

    def risks(self, table: Table, keys: Sequence[str], period: Wanted, pool: Executor) -> Callable[[], Attachment]:
        """Start to find the risk in force on each claim's loss date, and return the function that finishes."""
        carried = _carried(table, keys)
        staged = self._stage(table, keys, {**carried, **period}, "valid_from" if "valid_from" in period else None)
        ours, theirs, respelt = self._claims_side("risks"), Side("risks", "risks", table, None), []
        remedy = "mend the overlapping periods" if period else "add valid_from and valid_to, or more columns to --on"

        def link(claims: pl.DataFrame, risks: pl.DataFrame) -> pl.DataFrame:
            claims, risks = claims.filter(pl.col(FATE).is_null()), risks.with_row_index("risk")
            matches = _in_force(claims.with_row_index("claim"), risks.filter(~pl.col("is_later")), period)
            if has_repeats(matches.select("claim")):
                clashes = matches.filter(pl.col("claim").is_duplicated())
                _refuse_clashes(
                    table,
                    risks[clashes["risk"]].with_columns(group=clashes["claim"]),
                    "several risks match one claim, which would multiply it: keys {keys} ({count}); " + remedy + ".",
                )
            risk = pl.repeat(None, claims.height, dtype=pl.UInt32, eager=True).scatter(
                matches["claim"], matches["risk"]
            )
            respelt.append((risks["written"].rechunk().gather(risk) != claims["written"]).sum())
            reason = pl.lit("no such policy")
            if period and risk.has_nulls():
                is_insured = pl.col("key").is_in(risks.filter(~pl.col("is_later"))["key"].implode())
                reason = _first_of(
                    {"blank loss date": pl.col("loss_date").is_null(), "no risk in force": is_insured}, reason
                )
            ours.enter(claims, _first_of({MATCHED: pl.lit(risk.is_not_null()), "blank key": _IS_BLANK}, reason))
            is_claimed = pl.repeat(False, risks.height, eager=True).scatter(matches["risk"], True)
            theirs.enter(risks, _first_of({LATER: pl.col("is_later"), MATCHED: pl.lit(is_claimed)}, pl.lit("no claim")))
            found = [risks[ROW].alias(RISK_ROW), *(risks[alias] for alias in carried)]
            return pl.DataFrame([claims[ROW], *(column.rechunk().gather(risk) for column in found)])

        linked = (link(*pair) for pair in self._pairs("policy", table, staged))
        # Large tables wait their turn, to bound the memory and to let an interrupt through.
        linking = pool.submit(Staged.of, linked) if count_parts(self.claims.rows + staged.rows) == 1 else None

        def finish() -> Attachment:
            attached = linking.result() if linking else Staged.of(linked)
            if count := sum(respelt):
                note(f"Claims whose risk's key is written differently: {count:,} (--keys exact would not match them).")
            self.account.close(ours)
            self.account.close(theirs)
            return Attachment(attached.in_file_order(), {alias: name for alias, (name, _) in carried.items()})

        return finish

    def _by_claim(
        self,
        name: str,
        table: Table,
        staged: Staged,
        amount_of: str | None,
        reduce: Callable[[pl.DataFrame], pl.DataFrame],
    ) -> Staged:
        """Attach what `reduce` makes of the rows of known claims: a row a key."""
        ours, theirs = self._claims_side(name), Side(name, name, table, amount_of)

        def link(claims: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
            if "date" in rows.columns:
                undated = rows.filter(pl.col("date").is_null())
                table.refuse(
                    undated, "the date is blank, so the row cannot be placed in time; fill it in or remove the row"
                )
            fates = claims.drop_nulls("key").sort(FATE).unique("key", keep="first").select("key", FATE, is_known=True)
            rows = rows.join(fates, on="key", how="left", maintain_order="left")
            tests = {LATER: pl.col("is_later"), "blank key": _IS_BLANK, "no such claim": pl.col("is_known").is_null()}
            rows = rows.with_columns(outcome=_first_of(tests, pl.col(FATE).fill_null(MATCHED)))
            theirs.enter(rows, pl.col("outcome"))
            reduced = reduce(rows.filter(outcome=MATCHED))
            claims = claims.filter(pl.col(FATE).is_null())
            linked = claims.join(reduced.with_columns(is_found=True), on="key", how="left", maintain_order="left")
            tests = {MATCHED: pl.col("is_found"), "blank key": _IS_BLANK}
            ours.enter(linked, _first_of(tests, pl.lit(f"no {name.removesuffix('s')}")))
            return linked.select(ROW, *reduced.drop("key").columns)

        attached = Staged.of(link(*pair) for pair in self._pairs("claim_id", table, staged))
        self.account.close(ours)
        self.account.close(theirs)
        return attached

    def _dated(self, table: Table, role: str) -> Wanted:
        return {"date": (table.require(role), Kind.DATE)} if self._as_of else {}

    def reports(self, table: Table, keys: Sequence[str]) -> Attachment:
        """The columns of a table with one row a claim."""
        carried = _carried(table, keys)

        def only(rows: pl.DataFrame) -> pl.DataFrame:
            _refuse_clashes(
                table,
                rows.filter(pl.col("key").is_duplicated()).rename({"key": "group"}),
                "several reports match one claim, which would multiply it: keys {keys} ({count}); "
                "keep one report a claim.",
            )
            return rows.select("key", *carried)

        staged = self._stage(table, keys, {**carried, **self._dated(table, "report_date")}, "date")
        attached = self._by_claim("reports", table, staged, None, only)
        return Attachment(attached.in_file_order(), {alias: name for alias, (name, _) in carried.items()})

    def expenses(self, table: Table, keys: Sequence[str]) -> Attachment:
        """The count and the sum of a table of expenses, in all and by type."""
        wanted = {AMOUNT: (table.require("expenses"), Kind.NUMBER), **self._dated(table, "date")}
        wanted |= {"type": (table.require("type"), Kind.TEXT)} if table.find("type") else {}
        staged = self._stage(table, keys, wanted, "date")
        if blanks := staged.lazy.select((pl.col(AMOUNT).is_null() & ~pl.col("is_later")).sum()).collect().item():
            warn(
                phrase(
                    "{name}: expenses is blank on {rows}, taken as no movement.",
                    name=table.name,
                    rows=counted(blanks, "row"),
                )
            )

        def summed(rows: pl.DataFrame) -> pl.DataFrame:
            amounts = {"total": pl.col(AMOUNT)} | _by_type(table, rows)
            sums = {name: amount.sum().round(8) + 0 for name, amount in amounts.items()}
            return rows.group_by("key").agg(count=pl.len().cast(pl.Int64), **sums)

        attached = self._by_claim("expenses", table, staged, "expenses", summed)
        return _with_types(attached.in_file_order(), {"count": "expense_count", "total": "expenses"}, "expenses")

    def movements(self, values: Mapping[str, str], is_optional: Callable[[str], bool]) -> Attachment:
        """Each claim's count of movements and its totals, as the book reads them. `values` gives each measure."""
        ours = self._claims_side("movements")
        table, found = self.run.plan.movements.table, set[str]()

        def totals(records: Records) -> pl.DataFrame:
            rows = records.movements
            found.update(filter(records.has, values.values()))
            added = rows[IS_ADDED] if IS_ADDED in rows.columns else pl.repeat(False, rows.height, eager=True)
            amounts = {"count": ~added, **{name: rows[name] for name in found}}
            if AMOUNT in rows.columns and self.run.tie_out.amount_names["movements"]:  # balances are not split
                amounts |= rows.select(**_by_type(table, rows)).to_dict()
            sums = {name: records.sum_by_claim(amount) for name, amount in amounts.items()}
            claims = records.claims.select(ROW, f"^{AMOUNT}$", written="claim_id").with_columns(**sums)
            tests = {MATCHED: pl.col("count") > 0, "blank key": pl.col("written").is_null()}
            ours.enter(claims, _first_of(tests, pl.lit("no movement")))
            return claims.select(ROW, *sums).cast({"count": pl.Int64})

        of_book = [name for name in self.claims.columns if not name.startswith(("column_", "policy"))]
        attached = Staged.of(map(totals, self.run.parts(self.claims, of_book)))
        # Where the first table lists policies, most of them are bound to have no claim.
        holds_policies = ours.table.find("policy_id") and not ours.table.find("claim_id")
        self.account.close(ours, ["no movement"] if holds_policies else [])
        self.account.close_movements(self.run.tie_out)
        shown = {name: measure for name, measure in values.items() if measure in found or not is_optional(name)}
        names = {"count": "movement_count"} | {f"value {name}": name for name in shown}
        rows = attached.in_file_order().with_columns(
            (pl.col(measure) if measure in found else pl.lit(0.0)).alias(f"value {name}")
            for name, measure in shown.items()
        )
        return _with_types(rows, names, next(iter(values)))


_IS_BLANK = pl.col("key").is_null()


def _first_of(outcomes: Mapping[str, pl.Expr], otherwise: pl.Expr) -> pl.Expr:
    return pl.coalesce(*(pl.when(test).then(pl.lit(name)) for name, test in outcomes.items()), otherwise)


def _in_force(claims: pl.DataFrame, risks: pl.DataFrame, period: Wanted) -> pl.DataFrame:
    """Pair each `claim` with every `risk` of its policy that covers its loss date."""
    ours, theirs = matching_rows(claims["key"], risks["key"])
    dated = ["loss_date"] if period else []
    pairs = claims.select("claim", *dated).rechunk()[ours].hstack(risks.select("risk", *period).rechunk()[theirs])
    if not period:
        return pairs
    day = pl.col("loss_date").to_physical()
    pairs = pairs.filter(day.is_between(*written_days(period)))
    if not has_repeats(pairs.select("claim")):
        return pairs
    return with_days_covered(pairs, "claim", period).filter(day.is_between("first", "last"))


def _refuse_clashes(table: Table, clashes: pl.DataFrame, consequence: str) -> None:
    """`clashes` gives `group`, `written` and ROW for rows that should not share a group."""
    if clashes.is_empty():
        return
    groups = clashes.group_by("group").agg(pl.col(ROW).sort().head(3), pl.col("written").unique().sort().head(3))
    groups = groups.sort(pl.col(ROW).list.first(), "group")
    keys = dict.fromkeys(" = ".join(map(quoted, spellings)) for spellings in groups["written"].head(5))
    first, *others = map(table.place, groups[ROW][0])
    places = ", ".join([first, *(place.rpartition(", ")[2] for place in others)])
    raise DataError(f"{places}: {consequence.format(keys=listed(keys), count=counted(groups.height, 'case'))}")


def _by_type(table: Table, rows: pl.DataFrame) -> dict[str, pl.Expr]:
    """Each type's amounts as written. Types that differ only in case, accents or punctuation share a column."""
    if "type" not in rows.columns:
        return {}
    if (types := rows["type"].unique()).len() > _MOST_TYPES:
        raise UsageError(f"{table.name} has over {_MOST_TYPES} types; name a coarser column with --col type=NAME.")
    spellings: dict[str, list[str]] = {}
    for text in types.fill_null(""):
        spellings.setdefault("_".join(re.findall(r"[^\W_]+", plain(text))) or "untyped", []).append(text)
    kind = pl.col("type").fill_null("")
    return {_BY_TYPE + slug: pl.when(kind.is_in(texts)).then(AMOUNT) for slug, texts in spellings.items()}


def _with_types(rows: pl.LazyFrame, names: dict[str, str], first: str) -> Attachment:
    """Sums, then the first amount by type; a claim with no row has 0."""
    typed = sorted(name for name in rows.collect_schema() if name.startswith(_BY_TYPE))
    names = names | {name: f"{first}_{name.removeprefix(_BY_TYPE)}" for name in typed}
    return Attachment(rows.with_columns(pl.selectors.by_name(names).fill_null(0)), names)


def _carried(table: Table, keys: Sequence[str]) -> dict[str, tuple[str, Kind]]:
    kept = [name for name in table.columns if name not in keys]
    return {f"column_{index}": (name, Kind.INFERRED) for index, name in enumerate(kept)}
