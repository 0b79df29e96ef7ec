"""A sheet read as an adjuster would: each line under its headings, and the figures between and below them."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from perilkit.adjusting.reader.text.document import Doubt, short_quote
from perilkit.adjusting.reader.text.values import DIGIT
from perilkit.adjusting.reader.text.vocabulary import Vocabulary
from perilkit.adjusting.reader.valuation.column_readings import IGNORED, Columns
from perilkit.adjusting.reader.valuation.column_roles import find_columns
from perilkit.adjusting.reader.valuation.figures import Figure, column_figures, row_figures
from perilkit.adjusting.reader.valuation.headings import class_under_cover, names_cover
from perilkit.adjusting.reader.valuation.labels import (
    SET_ASIDE,
    SETTLEMENT,
    ItemLabel,
    read_amount_label,
    read_item_label,
    topic,
)
from perilkit.adjusting.reader.valuation.line_items import read_line_label
from perilkit.adjusting.reader.valuation.lines import Cost, DamageLine, agrees, total_cost
from perilkit.adjusting.reader.valuation.row_kinds import (
    UNEXPLAINED,
    leading_totals,
    opening_section,
    row_kinds,
    sheet_topic,
    trade_of,
)
from perilkit.adjusting.reader.valuation.sheet import Entry, Sheet, items_down
from perilkit.adjusting.reader.valuation.standing import (
    NOT_OWED,
    OTHER_PARTY,
    entry_parties,
    is_open_option,
    is_refused,
    parties_in,
    qualifications,
    sheet_parties,
    unknown_column,
)

OPEN_OPTION = "is an option, and no indemnity shows that it is owed"
_IN_QUESTION = "is in question, and no indemnity shows that it is owed"
_MOST_LINES = 1000
_DEPRECIATION = ("depreciation", "depreciation_rate", "unrecoverable")


@dataclass(eq=False)
class Statement:
    """A sheet as understood: its lines of damage, the figures stated about them, and any doubts."""

    topic: str | None
    place: str
    lines: list[DamageLine] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    is_table: bool = False
    is_prose: bool = False
    has_money: bool = False
    needs_settlement: bool = False
    is_option: bool = False  # its heading offers one of several ways to repair
    heading: str = ""  # the text just above it
    unsure_if_owed: list[Doubt] = field(default_factory=list)  # doubts that an indemnity on every line removes

    @property
    def owed(self) -> list[DamageLine]:
        return [line for line in self.lines if not line.not_owed]

    @property
    def foot(self) -> Figure | None:
        """The total straight under the lines. It is their sum, and never a step of the settlement."""
        return next((each for each in self.figures[:1] if each.key == "amount" and each.is_total and each.after), None)


def read_statement(sheet: Sheet, vocabulary: Vocabulary, corrections: Mapping[str, str]) -> Statement:
    """Sort a sheet's rows into lines and figures. `corrections` gives the item of the line at a place."""
    return _StatementReader(items_down(sheet, vocabulary), vocabulary, corrections).statement


def _group_totals(rows: Sequence[int], costs: Sequence[float]) -> set[int]:
    """Return the rows that lead their groups, if every line is either such a total or one of those that it adds up."""
    leaders, at = set(), 0
    while at < len(rows):
        sums = enumerate(itertools.accumulate(costs[at + 1 :]), 1)
        size = next((size for size, total in sums if total >= costs[at] - size), 0)
        if not size or not agrees(round(costs[at]), sum(costs[at + 1 : at + 1 + size]), size):
            return set()
        leaders.add(rows[at])
        at += 1 + size
    return leaders if 1 < len(leaders) < len(rows) / 2 else set()


class _StatementReader:
    """Walks down a sheet, keeping track of the section that each row is in, to fill `statement`."""

    def __init__(self, sheet: Sheet, vocabulary: Vocabulary, corrections: Mapping[str, str]) -> None:
        self._sheet, self._vocabulary, self._corrections = sheet, vocabulary, corrections
        self._entries = entries = sheet.entries[:_MOST_LINES]
        self.statement = statement = Statement(
            sheet_topic(sheet, vocabulary),
            entries[0].place.partition(", row")[0] if entries else "",
            is_table=sheet.is_table,
            is_prose=all(entry.is_sentence for entry in entries if entry.values),
            has_money=sheet.has_money,
        )
        if len(sheet.entries) > _MOST_LINES:
            self._doubt(entries[-1], f"the table has more than {_MOST_LINES:,} lines")
        self._section = self._opening = opening_section(sheet, vocabulary)
        self._is_category_outer = False
        self._is_under_cover = any(map(names_cover, [sheet.corner, *sheet.context[:2]]))
        self._not_owed = ""  # why the section is set aside
        self._parties = self._opening_parties = sheet_parties(sheet, vocabulary)
        self._is_option = any(is_open_option(text, vocabulary) for text in sheet.context[:1])
        statement.is_option, statement.heading = self._is_option, "".join(sheet.context[:1])
        self._subtotalled = 0  # lines before the last sub-total
        kinds = row_kinds(entries, self._opening, corrections, vocabulary)
        lines = {at: entries[at] for at, kind in enumerate(kinds) if kind == "line"}
        self._columns = find_columns(sheet, list(lines.values()), vocabulary) if lines else Columns({})
        # Elsewhere, as among the fields of a form, a rare word such as "assiette" likely means something else.
        self._is_damage = (
            bool(sheet.headings or self._opening.item)
            or statement.topic == "valuation"
            or any(read_item_label(entry.label, vocabulary).item for entry in lines.values())
        )
        is_settlement = len(lines) == 1 and not set(SETTLEMENT).isdisjoint(self._columns.roles.values())
        if is_settlement and not any(read_item_label(entry.label, vocabulary).item for entry in lines.values()):
            self._columns = Columns({})
        solved = {at: self._solve(entry) for at, entry in lines.items()}
        costs = [line.cost.gross for line in solved.values()]
        sums: set[int] = set()
        if len(lines) > 1:
            sums = {list(lines)[rank] for rank in leading_totals([e.label for e in lines.values()], costs, vocabulary)}
            sums |= _group_totals(list(lines), costs)
        for index, (entry, kind) in enumerate(zip(entries, kinds, strict=True)):
            if kind == "line" and index not in sums and entry.place not in corrections:
                kind = self._kind_by_arithmetic(entry, solved[index])
            if kind == "heading" or index in sums:
                self._open_section(entry)
            elif self._not_owed and kind not in ("line", *SETTLEMENT):
                self._not_owed = ""  # its own total closes the section
            elif kind == UNEXPLAINED:
                self._add_unexplained(entry)
            elif (
                not self._columns.has_amounts
                and sheet.headings
                and (kind == "line" or not vocabulary.words(entry.label))
            ):
                statement.figures += column_figures(entry, sheet, len(statement.lines), vocabulary)
            elif kind == "line":
                self._add_line(index, solved[index])
            else:
                figures = row_figures(entry, kind, sheet, self._columns, statement.lines, vocabulary)
                is_of_cover = kind == "amount" and statement.lines and names_cover(entry.label)
                statement.figures += [each._replace(item=None) if is_of_cover else each for each in figures]
                if kind == "amount" and (index in solved or read_amount_label(entry.label, vocabulary).is_total):
                    self._close_section(entry)
        if self._columns.doubt and statement.lines:
            statement.doubts.append(Doubt("valuation", statement.place, self._columns.doubt))
        if self._columns.open_doubt and statement.lines:
            statement.unsure_if_owed.append(Doubt("valuation", statement.place, self._columns.open_doubt))
        statement.needs_settlement = self._columns.needs_settlement
        statement.topic = "aside" if self._columns.is_claimed else statement.topic
        if lines:
            self._doubt_columns(list(lines.values()))
        keys = [figure.key for figure in statement.figures if not figure.after and not figure.is_sentence]
        if statement.topic is None and "sums_insured" in keys and len(self._columns.roles) < 2:
            is_totalled = any(figure.is_total or figure.key == "indemnity" for figure in statement.figures)
            statement.topic = None if is_totalled else "sums_insured"  # a reminder of the policy's terms

    def _doubt(self, entry: Entry, text: str, cause: str = "layout") -> None:
        self.statement.doubts.append(Doubt("valuation", entry.place, text, cause=cause))

    def _doubt_columns(self, lines: list[Entry]) -> None:
        """Doubt the columns that may share the damage among parties, or say which lines are owed."""
        statement, vocabulary = self.statement, self._vocabulary
        if heading := unknown_column(lines, vocabulary):
            text = f"the column {short_quote(heading)} may say which lines are owed"
            statement.unsure_if_owed.append(Doubt("valuation", statement.place, text, cause="not_owed"))
        headings = [" ".join(texts) for texts in self._sheet.headings.values()]
        is_shared = any("unsure" in vocabulary.meanings("standing", text) for text in headings)
        if is_shared or any(parties_in(text, vocabulary) - {"insured"} for text in headings):
            text = "its columns share the damage among several parties"
            statement.doubts.append(Doubt("valuation", statement.place, text, cause="not_owed"))

    def _add_unexplained(self, entry: Entry) -> None:
        amounts = [value.cents for value in entry.values.values() if value.cents]
        if amounts:
            figure = Figure(UNEXPLAINED, (amounts[-1],), entry.place, label=entry.label, sentence=entry.sentence)
            self.statement.figures.append(figure)

    def _kind_by_arithmetic(self, entry: Entry, line: DamageLine) -> str:
        """Return 'line', or the key of a figure, for a row whose label does not say which it is.

        A row that names no item is no line if it adds up those above it, or stands under the deductible.
        """
        named, statement = read_item_label(entry.label, self._vocabulary), self.statement
        is_summed = any(each.is_total and each.after == len(statement.lines) for each in statement.figures)
        if named.category and is_summed and statement.lines and statement.lines[-1].item == named.category:
            key = read_amount_label(entry.label, self._vocabulary).key
            if key in ("indemnity", "net") and self._vocabulary.is_only(
                entry.label, "amounts", "categories", "neutral"
            ):
                return key  # "Buildings settlement", under their total
        own = [each for each in statement.lines if each.item in (named.category, None)] if named.category else []
        if len(own) > 1 and agrees(line.cost.gross, total_cost(own).gross, len(own)):
            return "amount"  # "Building damage", under its lines
        if named.item or named.is_mixed or not line.cost.gross or not statement.lines:
            return "line"
        if any(figure.key == "deductible" and figure.after for figure in statement.figures) and len(entry.values) == 1:
            return "amount"
        for above in (statement.lines, statement.lines[self._subtotalled :]):
            sums = total_cost(above)
            is_telling = len(above) > 1 or not (self._section.category or named.guess)
            is_last = entry is self._entries[-1] or len(above) > 2 or not self._section.category
            if is_telling and is_last and any(agrees(line.cost.gross, each) for each in sums):
                return "amount" if len(above) > 1 or named.room else "line"
        return "line"

    def _solve(self, entry: Entry) -> DamageLine:
        """Work out an entry's line. A lone amount takes its basis from its label, as in 'Embellissements HT'."""
        amount_label, columns = read_amount_label(entry.label, self._vocabulary), self._columns
        # In "14 m² x 27,00 € HT" it is the price that is without VAT.
        is_with_vat = columns.says_with_vat or any(value.tax == "with_vat" for value in entry.values.values())
        is_of_price = amount_label.tax == "ex_vat" and is_with_vat and DIGIT.search(entry.label)
        if (
            len(columns.roles) == 1
            and (amount_label.key in ("net", "indemnity") or amount_label.tax)
            and not is_of_price
        ):
            is_net = amount_label.key == "net" or (
                amount_label.key == "indemnity" and read_item_label(entry.label, self._vocabulary).category
            )
            role = "net" if is_net else "ex_vat" if amount_label.tax == "ex_vat" else "gross"
            columns = replace(columns, roles=dict.fromkeys(entry.values, role))
        line = columns.line(entry)
        for at, value in entry.values.items():
            if value.cents and columns.roles.get(at) in (IGNORED, "quantity", "unit_price"):
                line.stated[f"column {at}"] = value.cents
        return line

    def _open_section(self, entry: Entry) -> None:
        named, lines, before = read_item_label(entry.label, self._vocabulary), self.statement.lines, self._section
        if entry.shares_amount and lines and (named.is_mixed or named.item not in (None, lines[-1].item)):
            if named.category or not (before.category or lines[-1].is_explicit):
                self._doubt(entry, "one amount covers two items")
        elif entry.unread:
            self._doubt(entry, f"{short_quote(entry.unread)} is not an amount")
        if entry.shares_amount or entry.has_words_for_amount:
            return
        self._read_standing(entry)
        if named.material and not named.category:
            is_kept = named.material == before.category or entry.indent  # or else it may open another section
            trade = trade_of(entry.label, self._vocabulary)
            self._section = ItemLabel(before.category if is_kept else None, trade, room=named.room or before.room)
            return
        if named.category:
            self._is_under_cover = names_cover(entry.label)
            self._is_category_outer = self._is_category_outer or not before.room
            self._section = ItemLabel(
                named.category, room=named.room or (None if self._is_category_outer else before.room)
            )
        elif named.room:
            is_kept = self._is_category_outer or self._opening.category == before.category
            self._section = ItemLabel(before.category if is_kept else None, self._opening.material, room=named.room)
        elif not entry.label[:1].islower():
            self._section = ItemLabel()

    def _read_standing(self, heading: Entry) -> None:
        """Note whose lines a heading opens, and whether they are owed."""
        vocabulary, named = self._vocabulary, read_item_label(heading.label, self._vocabulary)
        about, parties = topic(heading.label, vocabulary), parties_in(heading.label, vocabulary)
        is_subheading = bool(named.item or named.room)
        if about in SET_ASIDE or is_refused(heading, vocabulary):
            self._not_owed = OTHER_PARTY if about == "third_party" else NOT_OWED
        elif not is_subheading or (self.statement.lines and self._not_owed != OTHER_PARTY) or parties:
            self._not_owed = ""
        if parties or not is_subheading:
            self._parties = parties or self._opening_parties
        self._is_option = is_open_option(heading.label, vocabulary) or (self._is_option and is_subheading)

    def _item_under_trade(self, entry: Entry, material: str | None) -> str | None:
        """Return the item of a line under a trade's heading, which covers its sundries and what is painted."""
        trade, wording = self._section.material, self._vocabulary.meanings("wording", entry.label)
        if not trade or material in (None, trade) or (material == "other" and "site" in wording):
            return trade or material
        if trade == "finishes" and material == "building" and "renewal" not in wording:
            return trade
        if material != "other":
            self._doubt(entry, f"{short_quote(entry.label)} stands under {trade}, but is {material}", "unknown_label")
        return material

    def _add_line(self, index: int, line: DamageLine) -> None:
        entry, lines = self._entries[index], self.statement.lines
        named, corrected = read_item_label(entry.label, self._vocabulary), self._corrections.get(entry.place)
        if corrected == "ignore" or not (line.cost.gross or line.is_pending or line.fault or entry.unread):
            return
        # Only an everyday word is sure enough to put a heading in doubt.
        everyday, named = named.material, read_line_label(entry.label, self._vocabulary) if self._is_damage else named
        sure = everyday if everyday == named.material else None
        category = corrected or named.category or self._category_above(index, line, sure)
        line.label, line.place, line.room = " ".join(entry.label.split()), entry.place, named.room or self._section.room
        line.is_explicit, line.is_with_vat, line.sentence = bool(category), self._columns.says_with_vat, entry.sentence
        if category == "other" and not (corrected or named.category) and named.material not in (None, "other"):
            line.dispute = (category, named.material or "")
        line.item = category or self._item_under_trade(entry, sure) or named.material
        if self._is_under_cover and category == "building" and not (corrected or named.category):
            class_under_cover(line, named)
        if not corrected:
            line.parties = entry_parties(entry, self._vocabulary) or self._parties
            line.not_owed = self._not_owed or NOT_OWED * is_refused(entry, self._vocabulary)
            if not line.not_owed:
                self._doubt_standing(entry, line)
        if line.item is None and named.guess and not entry.is_sentence:
            line.item, line.is_guessed = named.guess, True
        if self._columns.is_capped:
            if not line.not_owed and (excess := round(line.cost.gross - line.cost.net)):
                self.statement.figures.append(Figure("limit", (-excess,), entry.place, len(lines)))
            line.cost, line.has_depreciation = Cost(line.cost.gross, line.cost.gross), False
        if entry.unread:
            line.fault = f"{short_quote(entry.unread)} is not an amount"
        lines.append(line)

    def _doubt_standing(self, entry: Entry, line: DamageLine) -> None:
        """Doubt a line that is an option, is in question or is allowed nothing, or that may be cut to a limit."""
        said, quoted = qualifications(entry, self._vocabulary), short_quote(entry.label)
        if self._is_option or "unsure" in said or ("option" in said and is_open_option(entry.label, self._vocabulary)):
            text = f"{quoted} {_IN_QUESTION if 'unsure' in said else OPEN_OPTION}"
            self.statement.unsure_if_owed.append(Doubt("valuation", entry.place, text, cause="not_owed"))
        if line.cost.gross > 0 and not line.cost.net and line.stated.keys().isdisjoint(_DEPRECIATION):
            self._doubt(entry, f"nothing is allowed for {quoted}, and no depreciation says why", "not_owed")
        is_cut_beside = self._columns.is_capped and line.cost.net < line.cost.gross
        if "capped" in said and line.item != "other" and not is_cut_beside:
            self._doubt(entry, f"the amount of {quoted} may be a limit, and not the damage", "settlement")

    def _category_above(self, index: int, line: DamageLine, material: str | None) -> str | None:
        """Return the section's category, or that of the cell above where the line's own is left blank."""
        entry = self._entries[index]

        def beside(others: list[Entry]) -> tuple[str | None, bool]:
            other = next((each for each in others if each.indent < entry.indent), None)
            first, _, rest = other.label.partition("\t") if other else ("", "", "")
            return read_item_label(first, self._vocabulary).category, bool(rest)

        ditto, is_in_column = beside(self._entries[:index][::-1]) if entry.indent else (None, False)
        category = ditto if ditto and is_in_column else self._section.category
        if material and not ditto:
            heading = self._opening.category or self._opening.guess
            if heading not in (None, material) and category == self._opening.category:
                line.dispute = (heading or "", material)
            elif (category, material) == ("finishes", "contents"):  # the heading of the contents may have been missed
                self._doubt(entry, f"{short_quote(entry.label)} stands under {category}, but is {material}")
        elif ditto and material and material != category:
            # A category may be centred on its lines, and so stand below the first of them.
            if beside(self._entries[index + 1 :])[0] == material:
                return material
            if is_in_column:
                self._doubt(entry, f"{short_quote(entry.label)} stands under {category}, but is {material}")
        elif ditto and is_in_column and not material:
            below, is_beside_line = beside(self._entries[index + 1 :])
            if below and (entry.is_unaligned or not is_beside_line):
                self._doubt(entry, f"{short_quote(entry.label)} may belong to {category} or to {below}")
        return category

    def _close_section(self, entry: Entry) -> None:
        named, lines = read_item_label(entry.label, self._vocabulary), self.statement.lines
        # "Total embellissements" under a few lines says what they are.
        stated = [value.cents for value in entry.values.values() if value.cents]
        open_lines = lines[self._subtotalled :]
        sums = [sum(line.cost.gross for line in open_lines), sum(line.before_vat.gross for line in open_lines)]
        if named.category and any(agrees(amount, each, len(open_lines)) for amount in stated for each in sums):
            for line in open_lines:
                if not line.is_explicit and not (line.item and names_cover(entry.label)):
                    line.item, line.is_explicit = named.category, True
        self._subtotalled = len(lines)
        if self._section.material != self._opening.material:
            self._section = self._section._replace(material=None)
        if named.category or not (self._section.room and self._is_category_outer):
            self._section = ItemLabel(
                self._opening.category, room=self._section.room if named.category else self._opening.room
            )
