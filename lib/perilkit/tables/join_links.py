"""Each kind of table that can be attached to the claims, reduced to at most one row a claim."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import polars as pl

from perilkit.errors import DataError, UsageError
from perilkit.messages import counted, listed, note, quoted, warn
from perilkit.tables.balances import balance_columns, order_of_ties
from perilkit.tables.database import Database, literal
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.join_ledger import LATER, MATCHED, Ledger
from perilkit.tables.key_checks import refuse_doubtful_keys
from perilkit.tables.keys import KeyRule, normalised_key
from perilkit.tables.reader import Table, Wanted
from perilkit.tables.roles import plain

_MOST_TYPES = 200


class Attachment(NamedTuple):
    """Columns for the result: a row for each claim, in the claims' order."""

    rows: pl.LazyFrame
    names: dict[str, str]  # column of `rows` -> its name in the result


class KeyColumns(NamedTuple):
    ours: list[str]  # in the claims
    theirs: list[str]


def key_columns(claims: Table, other: Table, names: Sequence[str], option: str) -> KeyColumns:
    """Each name is a column of both tables, or OURS=THEIRS."""
    pairs = [(name.partition("=")[0], name.partition("=")[2] or name) for name in names]
    return KeyColumns([claims.require(a, option) for a, _ in pairs], [other.require(b, option) for _, b in pairs])


def key_parts(prefix: str, columns: Sequence[str]) -> dict[str, tuple[str, Kind]]:
    return {f"{prefix}part_{index}": (column, Kind.TEXT) for index, column in enumerate(columns)}


def with_key(batch: pl.DataFrame, prefix: str, rule: KeyRule) -> pl.DataFrame:
    """Replace the key's parts by `key`, for matching, and `written`, for messages."""
    parts = [name for name in batch.columns if name.startswith(f"{prefix}part_")]
    if not parts:
        return batch
    key = pl.concat_str([normalised_key(batch[name], rule) for name in parts], separator="\x1f")
    written = pl.concat_str(parts, separator=" + ")
    return batch.with_columns(key.alias(f"{prefix}key"), written.alias(f"{prefix}written")).drop(parts)


@dataclass(frozen=True)
class Linker:
    """The view `claims` has ROW, amount, loss_date, policy_key, policy_written, claim_key and claim_written."""

    database: Database
    ledger: Ledger
    claims: Table
    amount: str | None
    rule: KeyRule
    as_of: date | None

    def _stage(self, name: str, table: Table, keys: KeyColumns, wanted: Wanted, dated: str | None) -> None:
        """Make the views `all_NAME`, with is_later, and NAME, without the later rows."""
        later = (pl.col(dated) > self.as_of).fill_null(False) if self.as_of and dated else pl.lit(False)
        self.database.stage(
            f"all_{name}",
            table,
            {**wanted, **key_parts("", keys.theirs)},
            lambda batch: with_key(batch, "", self.rule).with_columns(is_later=later),
        )
        self.database.connection.execute(f"CREATE VIEW {name} AS FROM all_{name} WHERE NOT is_later")
        self._check_keys(table, name, "policy_" if name == "risks" else "claim_")

    def _dates_for_as_of(self, table: Table, role: str) -> Wanted:
        return {"date": (table.require(role), Kind.DATE)} if self.as_of else {}

    def _refuse_blank_dates(self, name: str, table: Table) -> None:
        first, count = self.database.fetch(f"SELECT min({ROW}), count(*) FROM {name} WHERE date IS NULL").row(0)
        if count:
            raise DataError(
                f"{table.place(first)}: the date is blank ({counted(count, 'row')} in all), so the row cannot be "
                "placed in time; fill it in or remove the row."
            )

    def refuse_repeats(self, table: Table, view: str, prefix: str, consequence: str) -> None:
        repeated = (
            f"SELECT {prefix}key AS key FROM {view} WHERE {prefix}key IS NOT NULL GROUP BY ALL HAVING count(*) > 1"
        )
        self.database.store("repeated", repeated)
        self._refuse(
            table,
            f"SELECT {prefix}key AS grp, {prefix}written AS written, {ROW} FROM {view} "
            f"WHERE {prefix}key IN (FROM repeated)",
            consequence,
        )

    def _refuse(self, table: Table, clashes: str, consequence: str) -> None:
        """`clashes` gives grp, written and ROW for rows that should not share a group."""
        groups = self.database.fetch(
            f"SELECT min({ROW}, 3) AS places, list(DISTINCT written ORDER BY written)[:3] AS spellings, "
            f"count(*) OVER () AS groups FROM ({clashes}) GROUP BY grp ORDER BY places LIMIT 5"
        )
        if groups.height:
            keys = dict.fromkeys(" = ".join(map(quoted, spellings)) for spellings in groups["spellings"])
            rows = sorted(groups["places"][0])
            places = ", ".join([table.place(rows[0]), *(table.place(row).rpartition(", ")[2] for row in rows[1:])])
            raise DataError(
                f"{places}: {consequence.format(keys=listed(keys), count=counted(groups['groups'][0], 'case'))}"
            )

    def _check_keys(self, table: Table, name: str, prefix: str) -> None:
        keys = f"SELECT key, written FROM {name} UNION ALL SELECT {prefix}key, {prefix}written FROM claims"
        names = f"{self.claims.name} and {table.name}"
        refuse_doubtful_keys(self.database, names, keys, "write them alike, or give --keys exact")

    def _line_up(self, prefix: str, joins: str, is_missed: str, columns: list[tuple[str, str]]) -> Attachment:
        """Make the view `lined_up`. `columns` are SQL and names; the claims' own stay out of every join and sort."""
        keys = (f"CASE WHEN {is_missed} THEN {prefix}{part} END AS {part}" for part in ("key", "written"))
        added = (f"{formula} AS added_{index}" for index, (formula, _) in enumerate(columns))
        selected = ", ".join([f"claims.{ROW}, claims.amount, {is_missed} AS is_missed", *keys, *added])
        rows = self.database.store("lined_up", f"SELECT {selected} FROM claims {joins} ORDER BY claims.{ROW}")
        return Attachment(rows, {f"added_{index}": name for index, (_, name) in enumerate(columns)})

    def _enter_claims(self, link: str, reasons: str) -> None:
        outcome = f"CASE WHEN NOT is_missed THEN '{MATCHED}' WHEN key IS NULL THEN 'blank key' {reasons} END"
        query = f"SELECT {ROW}, written, {outcome} AS outcome, amount FROM lined_up"
        self.ledger.enter(link, "claims", self.claims, query, self.amount)

    def _attach_by_claim(
        self, name: str, table: Table, matches: str, columns: list[tuple[str, str]], amount: str | None
    ) -> Attachment:
        joins = f"LEFT JOIN {matches} AS theirs ON claims.claim_key = theirs.key"
        attachment = self._line_up("claim_", joins, "theirs.key IS NULL", columns)
        self._enter_claims(name, f"ELSE 'no {name.removesuffix('s')}'")
        outcome = (
            f"CASE WHEN is_later THEN '{LATER}' WHEN key IS NULL THEN 'blank key' "
            f"WHEN claim_key IS NOT NULL THEN '{MATCHED}' "
            f"WHEN key IN (SELECT claim_key FROM all_claims WHERE is_later) THEN '{LATER}' ELSE 'no such claim' END"
        )
        query = (
            f"SELECT theirs.{ROW}, written, {outcome} AS outcome, {'value_0' if amount else 'NULL::DOUBLE'} AS amount "
            f"FROM all_{name} AS theirs LEFT JOIN claims ON theirs.key = claims.claim_key"
        )
        self.ledger.enter(name, name, table, query, amount)
        return attachment

    def risks(self, table: Table, keys: KeyColumns, period: Wanted) -> Attachment:
        carried = _carried(table, keys)
        self._stage("risks", table, keys, {**carried, **period}, "valid_from" if "valid_from" in period else None)
        self._match_risks(period)
        remedy = "mend the overlapping periods" if period else "add valid_from and valid_to, or more columns to --on"
        self._refuse(
            table,
            f"SELECT claim_row AS grp, written, {ROW} FROM matches JOIN risks ON risk_row = {ROW} "
            "WHERE claim_row IN (SELECT claim_row FROM matches GROUP BY ALL HAVING count(*) > 1)",
            "several risks match one claim, which would multiply it: keys {keys} ({count}); " + remedy + ".",
        )
        if respelt := self.database.fetch("SELECT count(*) FROM matches WHERE is_respelt").item():
            note(f"Claims whose risk's key is written differently: {respelt:,} (--keys exact would not match them).")
        columns = [(f"theirs.{alias}", name) for alias, (name, _) in carried.items()]
        selected = ", ".join(["claim_row", *carried])
        self.database.store("matched_risks", f"SELECT {selected} FROM matches JOIN risks ON risk_row = {ROW}")
        joins = f"LEFT JOIN matched_risks AS theirs ON claims.{ROW} = claim_row"
        attachment = self._line_up("policy_", joins, "claim_row IS NULL", columns)
        reasons = ""
        if period:
            self.database.store("missed", "SELECT key FROM lined_up WHERE is_missed")
            self.database.store("lapsed", "SELECT key FROM risks SEMI JOIN missed USING (key)")
            reasons += f"WHEN {ROW} IN (SELECT {ROW} FROM claims WHERE loss_date IS NULL) THEN 'blank loss date' "
            reasons += "WHEN key IN (FROM lapsed) THEN 'no risk in force' "
        self._enter_claims("risks", reasons + "ELSE 'no such policy'")
        outcome = (
            f"CASE WHEN is_later THEN '{LATER}' "
            f"WHEN {ROW} IN (SELECT risk_row FROM matches) THEN '{MATCHED}' ELSE 'no claim' END"
        )
        self.ledger.enter(
            "risks",
            "risks",
            table,
            f"SELECT {ROW}, '' AS written, {outcome} AS outcome, NULL::DOUBLE AS amount FROM all_risks",
            None,
        )
        return attachment

    def _match_risks(self, period: Wanted) -> None:
        """Make the view `matches`. A period includes its last day, unless the next one starts on that day."""
        starts = "coalesce(valid_from, DATE '0001-01-01')" if "valid_from" in period else "DATE '0001-01-01'"
        ends = "coalesce(valid_to, DATE '9999-12-31')" if "valid_to" in period else "DATE '9999-12-31'"
        dated = f", loss_date, {starts} AS starts, {ends} AS ends" if period else ""
        in_force = f"WHERE loss_date BETWEEN {starts} AND {ends}" if period else ""
        self.database.store(
            "candidates" if period else "matches",
            f"SELECT claims.{ROW} AS claim_row, risks.{ROW} AS risk_row, "
            f"written != policy_written AS is_respelt{dated} FROM claims JOIN risks ON policy_key = key {in_force}",
        )
        if len(period) == 2:
            handed_over = "SELECT claim_row FROM candidates WHERE starts = loss_date"
            kept = f"WHERE NOT (ends = loss_date AND starts < loss_date AND claim_row IN ({handed_over}))"
        else:
            # With one date a row, each period runs until the next begins, or from the end of the one before.
            edge = "starts = max(starts)" if "valid_from" in period else "ends = min(ends)"
            kept = f"QUALIFY {edge} OVER (PARTITION BY claim_row)"
        if period:
            self.database.store("matches", f"SELECT claim_row, risk_row, is_respelt FROM candidates {kept}")

    def reports(self, table: Table, keys: KeyColumns) -> Attachment:
        carried = _carried(table, keys)
        self._stage("reports", table, keys, {**carried, **self._dates_for_as_of(table, "report_date")}, "date")
        if self.as_of:
            self._refuse_blank_dates("reports", table)
        self.database.store("claimed_reports", "FROM reports WHERE key IN (SELECT claim_key FROM claims)")
        self.refuse_repeats(
            table,
            "claimed_reports",
            "",
            "several reports match one claim, which would multiply it: keys {keys} ({count}); keep one report a claim.",
        )
        columns = [(f"theirs.{alias}", name) for alias, (name, _) in carried.items()]
        return self._attach_by_claim("reports", table, "claimed_reports", columns, None)

    def sums(
        self, name: str, table: Table, keys: KeyColumns, values: dict[str, str], balances: Sequence[str]
    ) -> Attachment:
        """`values` maps each result's name to the table's column. The first is also split by type."""
        wanted = {f"value_{index}": (column, Kind.NUMBER) for index, column in enumerate(values.values())}
        is_balance = [column in balance_columns(table, list(values.values()), balances) for column in values.values()]
        wanted |= {"time": (table.require("date"), Kind.TIME)} if any(is_balance) else {}
        wanted |= {"date": (table.require("date"), Kind.DATE)} if self.as_of or any(is_balance) else {}
        wanted |= {"type": (table.require("type"), Kind.TEXT)} if table.find("type") else {}
        self._stage(name, table, keys, wanted, "date")
        if "date" in wanted:
            self._refuse_blank_dates(name, table)
        first = next(iter(values))
        formulas = [(f"{name.removesuffix('s')}_count", "count(*)")]
        for index, label in enumerate(values):
            if is_balance[index]:
                sign = order_of_ties(self.database, table, name, "key", f"value_{index}", values[label])
                formulas.append((label, f"arg_max(value_{index}, (date, time, {sign} * {ROW}))"))
            else:
                formulas.append((label, f"round(sum(value_{index}), 8) + 0"))
        if "type" in wanted and not is_balance[0]:
            for slug, test in self._type_tests(name, table).items():
                formulas.append((f"{first}_{slug}", f"round(sum(CASE WHEN {test} THEN value_0 END), 8) + 0"))
        summed = ", ".join(f"{formula} AS sum_{index}" for index, (_, formula) in enumerate(formulas))
        self.database.store(f"{name}_sums", f"SELECT key, {summed} FROM {name} WHERE key IS NOT NULL GROUP BY key")
        if blanks := self.database.fetch(f"SELECT count(*) FROM {name} WHERE value_0 IS NULL").item():
            warn(f"{table.name}: {first} is blank on {counted(blanks, 'row')}, taken as no movement.")
        columns = [(f"coalesce(theirs.sum_{index}, 0)", label) for index, (label, _) in enumerate(formulas)]
        return self._attach_by_claim(name, table, f"{name}_sums", columns, None if is_balance[0] else first)

    def _type_tests(self, name: str, table: Table) -> dict[str, str]:
        """Types that differ only in case, accents or punctuation share a column."""
        types = self.database.fetch(f"SELECT DISTINCT type FROM {name} LIMIT {_MOST_TYPES + 1}")["type"]
        if types.len() > _MOST_TYPES:
            raise UsageError(f"{table.name} has over {_MOST_TYPES} types; name a coarser column with --col type=NAME.")
        tests: dict[str, list[str]] = {}
        for text in types:
            slug = "_".join(re.findall(r"[^\W_]+", plain(text or ""))) or "untyped"
            tests.setdefault(slug, []).append("type IS NULL" if text is None else f"type = {literal(text)}")
        return {slug: " OR ".join(tests[slug]) for slug in sorted(tests)}


def _carried(table: Table, keys: KeyColumns) -> dict[str, tuple[str, Kind]]:
    kept = [name for name in table.columns if name not in keys.theirs]
    return {f"column_{index}": (name, Kind.INFERRED) for index, name in enumerate(kept)}
