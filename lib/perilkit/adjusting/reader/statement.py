"""A sheet read as an adjuster would: lines under their headings, sub-totals, and the figures at the foot."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from perilkit.adjusting.reader.across import items_down
from perilkit.adjusting.reader.adjustments import apply_depreciation, apply_vat
from perilkit.adjusting.reader.columns import IGNORED, Columns, find_columns
from perilkit.adjusting.reader.document import Doubt, hint
from perilkit.adjusting.reader.labels import SETTLEMENT, Measure, Naming, measure, naming, topic
from perilkit.adjusting.reader.lines import Line, agrees
from perilkit.adjusting.reader.sheets import Entry, Sheet
from perilkit.adjusting.reader.values import Tax, rate_in
from perilkit.adjusting.reader.vocabulary import Vocabulary

_MOST_LINES = 1000
_ADJUSTMENTS = ("depreciation", "vat", "unrecoverable")


@dataclass(frozen=True, slots=True)
class Figure:
    """A labelled amount that is not a line. A row of totals has one amount a column."""

    key: str
    amounts: tuple[int, ...]
    place: str
    after: int = 0  # how many of its statement's lines come before it
    tax: Tax | None = None
    item: str | None = None
    room: str | None = None
    is_sentence: bool = False
    is_total: bool = False

    @property
    def cents(self) -> int:
        return abs(self.amounts[-1])


@dataclass
class Statement:
    topic: str | None
    place: str
    lines: list[Line] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    is_table: bool = False
    is_prose: bool = False
    has_money: bool = False
    needs_settlement: bool = False


def read_statement(sheet: Sheet, vocabulary: Vocabulary, corrections: Mapping[str, str]) -> Statement:
    """`corrections` gives the item of the line at a place."""
    return _Reading(items_down(sheet, vocabulary), vocabulary, corrections).statement


def _topic(sheet: Sheet, vocabulary: Vocabulary) -> str | None:
    """The nearest heading decides; a sentence counts only when it introduces the table."""
    if (own := topic(sheet.corner, vocabulary)) and own != "valuation":
        return own
    for distance, text in enumerate(sheet.context):
        is_sentence = len(text.split()) > 12 or text.rstrip().endswith(".")
        if is_sentence and not (distance == 0 and text.rstrip().endswith(":")):
            continue
        is_field = ":" in text.rstrip(": ") and not is_sentence
        if found := topic(text.rpartition(". ")[2] if is_sentence else text, vocabulary):
            return None if is_field and found != "valuation" and distance else found
    return own


class _Reading:
    def __init__(self, sheet: Sheet, vocabulary: Vocabulary, corrections: Mapping[str, str]) -> None:
        self._sheet, self._vocabulary, self._corrections = sheet, vocabulary, corrections
        entries = sheet.entries[:_MOST_LINES]
        self.statement = Statement(
            _topic(sheet, vocabulary),
            entries[0].place.partition(", row")[0] if entries else "",
            is_table=sheet.is_table,
            is_prose=all(entry.is_sentence for entry in entries if entry.values),
            has_money=any(value.is_money for entry in entries for value in entry.values.values()),
        )
        if len(sheet.entries) > _MOST_LINES:
            self._doubt(entries[-1], f"the table has more than {_MOST_LINES:,} lines")
        self._keys = [self._key(entry) for entry in entries]
        self._entries = entries
        self._name_unlabelled_lines()
        lines = [entry for entry, key in zip(entries, self._keys, strict=True) if key == "line"]
        self._columns = find_columns(sheet, lines, vocabulary) if lines else Columns({})
        self._section = self._opening_section()
        self._is_category_outer = False
        self._aside = False
        self._closed = 0  # lines before the last sub-total
        self._skipped = self._leading_totals() if lines else set()
        for index, (entry, key) in enumerate(zip(entries, self._keys, strict=True)):
            self._take(index, entry, key)
        if self._columns.doubt and self.statement.lines:
            self.statement.doubts.append(Doubt("valuation", self.statement.place, self._columns.doubt))
        self.statement.needs_settlement = self._columns.needs_settlement

    def _doubt(self, entry: Entry, text: str) -> None:
        self.statement.doubts.append(Doubt("valuation", entry.place, text))

    def _key(self, entry: Entry) -> str:
        """'heading', 'line', or the kind of figure."""
        vocabulary = self._vocabulary
        if not entry.values:
            return "heading"
        meant, named = measure(entry.label, vocabulary), naming(entry.label, vocabulary)
        words = vocabulary.words(entry.label)
        if entry.place in self._corrections and not meant.is_total:
            return "line"
        if not words:
            return "amount"
        if words[0] in ("dont", "which", "including") and meant.key not in (*SETTLEMENT, *_ADJUSTMENTS):
            return "aside"
        first = vocabulary.find("amounts", entry.label)[:1]
        leads = bool(first) and first[0].start == 0
        if named.item or named.is_mixed:
            if meant.key in ("sums_insured", "aside"):
                return meant.key if leads or len(entry.values) == 1 else "line"
            is_figure = meant.key in (*_ADJUSTMENTS, "deductible", "deferred", "immediate") and len(entry.values) < 3
            if is_figure and (leads or named.category):
                return meant.key or ""
            is_bare = vocabulary.is_only(entry.label, "amounts", "neutral", "categories", "rooms")
            return "amount" if meant.is_total and (leads or is_bare) else "line"
        if meant.key in (None, "detail", "quantity", "unit_price"):
            return "line"
        if meant.key in ("amount", "gross") and not meant.is_total and not entry.is_sentence:
            is_bare = vocabulary.is_only(entry.label, "amounts", "neutral")
            return meant.key if is_bare and not named.room else "line"
        return meant.key

    def _name_unlabelled_lines(self) -> None:
        """A total with nothing above it to add up is a line, as in a summary by item."""
        seen: set[str | None] = set()
        section, is_open = self._opening_section().category, False
        for index, (entry, key) in enumerate(zip(self._entries, self._keys, strict=True)):
            category = naming(entry.label, self._vocabulary).category
            if key == "heading" and category:
                section, is_open = category, False
            elif key == "line":
                seen |= {section, naming(entry.label, self._vocabulary).item}
                is_open = True
            elif key in ("amount", "gross") and not is_open and (category or section) not in (*seen, None):
                self._keys[index] = "line"
                seen.add(category or section)
            elif key == "amount":
                is_open = False

    def _opening_section(self) -> Naming:
        texts = [self._sheet.corner, *(text for text in self._sheet.context[:2] if len(text) < 60)]
        named = [naming(text, self._vocabulary) for text in texts]
        category = next((each.category for each in named if each.category), None)
        return Naming(category, room=next((each.room for each in named if each.room), None))

    def _leading_totals(self) -> set[int]:
        """Rows that name a category or a room, and hold the sum of the lines under them."""
        found = set()
        lines = [
            (at, e, naming(e.label, self._vocabulary)) for at, e in enumerate(self._entries) if self._keys[at] == "line"
        ]
        worths = [self._columns.line(entry).worth.gross for _, entry, _ in lines]
        for rank, (index, entry, named) in enumerate(lines):
            is_bare = self._vocabulary.is_only(entry.label, "categories", "rooms", "neutral")
            if not is_bare or not (named.category or named.room) or not worths[rank]:
                continue
            total = 0.0
            for (_, _, under), worth in zip(lines[rank + 1 :], worths[rank + 1 :], strict=True):
                if under.category if named.category else under.room not in (None, named.room):
                    break
                total += worth
                if agrees(worths[rank], total, 3):
                    found.add(index)
                    break
        return found

    def _take(self, index: int, entry: Entry, key: str) -> None:
        named = naming(entry.label, self._vocabulary)
        if key == "heading" or index in self._skipped:
            self._open_section(entry, named)
        elif self._aside and key not in SETTLEMENT:
            self._aside = key == "line"
        elif key == "line":
            self._add_line(entry, named)
        else:
            self._add_figure(index, entry, key, named)

    def _open_section(self, entry: Entry, named: Naming) -> None:
        lines, before = self.statement.lines, self._section
        if entry.shares_amount and lines and (named.is_mixed or named.item not in (None, lines[-1].item)):
            if named.category or not before.category:
                self._doubt(entry, "one amount covers two items")
        elif entry.unread:
            self._doubt(entry, f"{hint(entry.unread)} is not an amount")
        if entry.shares_amount or (named.material and not named.category):
            return
        self._aside = topic(entry.label, self._vocabulary) in ("aside", "sums_insured")
        if named.category:
            self._is_category_outer = self._is_category_outer or not before.room
            self._section = Naming(
                named.category, room=named.room or (None if self._is_category_outer else before.room)
            )
        elif named.room:
            is_kept = self._is_category_outer or self._opening_section().category == before.category
            self._section = Naming(before.category if is_kept else None, room=named.room)
        elif not entry.label[:1].islower():
            self._section = Naming()

    def _add_line(self, entry: Entry, named: Naming) -> None:
        if not self._columns.has_amounts:
            self._add_columns_as_figures(entry, named)
            return
        meant = measure(entry.label, self._vocabulary)
        columns = self._columns
        if len(entry.values) == 1 and (meant.key in ("net", "indemnity") or meant.tax) and len(columns.roles) == 1:
            is_net = meant.key == "net" or (meant.key == "indemnity" and bool(named.category))
            role = "net" if is_net else "ex_vat" if meant.tax == "ex_vat" else "gross"
            columns = replace(columns, roles=dict.fromkeys(entry.values, role))
        line = columns.line(entry)
        line.stated |= {
            f"column {at}": v.cents
            for at, v in entry.values.items()
            if v.cents and columns.roles.get(at) in (IGNORED, "quantity", "unit_price")
        }
        if not line.worth.gross and not line.is_pending and not line.fault and not entry.unread:
            return
        corrected, section = self._corrections.get(entry.place), self._section
        before = self.statement.lines[-1] if self.statement.lines else None
        line.label, line.place, line.room = " ".join(entry.label.split()), entry.place, named.room or section.room
        line.item = corrected or named.category or section.category or named.material
        line.is_explicit = bool(corrected or named.category or section.category)
        if not line.is_explicit and before and before.is_explicit and self._is_ditto(entry):
            line.item, line.is_explicit = before.item, True
        if entry.unread:
            line.fault = f"{hint(entry.unread)} is not an amount"
        if corrected != "ignore":
            self.statement.lines.append(line)

    def _is_ditto(self, entry: Entry) -> bool:
        """Whether its category's cell is left blank under the one above."""
        for other in reversed(self._entries[: self._entries.index(entry)]):
            if other.indent < entry.indent:
                first, _, rest = other.label.partition("\t")
                return bool(rest and naming(first, self._vocabulary).category)
        return False

    def _add_columns_as_figures(self, entry: Entry, named: Naming) -> None:
        for column, value in entry.values.items():
            meant = measure(" ".join(self._sheet.headings.get(column, [])), self._vocabulary)
            if meant.key and value.cents is not None:
                self._note(meant, (value.cents,), entry, named)

    def _note(self, meant: Measure, amounts: tuple[int, ...], entry: Entry, named: Naming) -> None:
        tax = meant.tax or next((value.tax for value in entry.values.values() if value.tax), None)
        after = len(self.statement.lines)
        self.statement.figures.append(
            Figure(
                meant.key or "",
                amounts,
                entry.place,
                after,
                tax,
                named.category,
                named.room,
                entry.is_sentence,
                meant.is_total,
            )
        )

    def _add_figure(self, index: int, entry: Entry, key: str, named: Naming) -> None:
        meant = measure(entry.label, self._vocabulary)._replace(key=key)
        if key == "amount" and not self._columns.roles and len(entry.values) > 1 and self._sheet.headings:
            self._add_columns_as_figures(entry, named)
            return
        roles = self._columns.roles if self._sheet.headings else {}
        apart = {
            at: roles[at] for at in entry.values if roles.get(at) in SETTLEMENT and key in ("amount", "gross", "net")
        }
        for column, role in apart.items() if len(entry.values) > 1 else ():
            self._note(Measure(role, is_total=True), (entry.values[column].cents or 0,), entry, named)
        values = [
            value
            for at, value in entry.values.items()
            if (at not in apart or len(entry.values) == 1) and (roles.get(at) != IGNORED or len(entry.values) == 1)
        ]
        amounts = tuple(value.cents for value in values if value.cents is not None)
        amounts = tuple(filter(None, amounts)) or amounts[:1]
        rate = next((value.rate for value in entry.values.values() if value.rate is not None), rate_in(entry.label))
        lines = self.statement.lines
        if key in ("vat", "depreciation") and lines and not entry.is_sentence:
            scope = [line for line in lines if line.item == named.category] if named.category else lines
            cents = abs(amounts[-1]) if amounts else None
            if key == "vat":
                is_within = self._columns.says_with_vat or self._vocabulary.words(entry.label)[0] in ("dont", "which")
                if apply_vat(scope, cents, rate, is_within=is_within):
                    return
            else:
                apply_depreciation(scope, cents, rate)
        elif meant.tax == "with_vat" and amounts and (bare := [line for line in lines if line.is_ex_vat]):
            for before in (sum(line.worth.gross for line in bare), sum(line.worth.net for line in bare)):
                apply_vat(bare, max(amounts) - before, None, is_within=False)
        if amounts:
            self._note(meant, amounts[-1:] if key not in ("amount", "gross", "net") else amounts, entry, named)
        if key == "amount" and meant.is_total:
            self._close_section(named)

    def _close_section(self, named: Naming) -> None:
        lines = self.statement.lines
        # "Total embellissements" under a few lines says what they are.
        stated = self.statement.figures[-1].amounts if self.statement.figures else ()
        open_lines = lines[self._closed :]
        sums = [sum(line.worth.gross for line in open_lines), sum(line.before_vat.gross for line in open_lines)]
        if named.category and any(agrees(amount, each, len(open_lines)) for amount in stated for each in sums):
            for line in open_lines:
                if not line.is_explicit:
                    line.item, line.is_explicit = named.category, True
        self._closed = len(lines)
        if named.category or not (self._section.room and self._is_category_outer):
            opening = self._opening_section()
            self._section = Naming(opening.category, room=self._section.room if named.category else opening.room)
