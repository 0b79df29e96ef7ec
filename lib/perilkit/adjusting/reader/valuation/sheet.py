"""A sheet: a table or a run of text with amounts, as rows of a label and its figures under column headings."""

from dataclasses import dataclass, field, replace
from itertools import takewhile

from perilkit.adjusting.reader.text.values import Value
from perilkit.adjusting.reader.text.vocabulary import Vocabulary
from perilkit.adjusting.reader.valuation.labels import SETTLEMENT, read_amount_label, read_item_label

_CONTEXT_LINES = 3


@dataclass(slots=True)
class Entry:
    """One row of a sheet: a label, and the figures beside it."""

    label: str
    values: dict[int, Value]  # by column; empty for a heading
    place: str
    is_unaligned: bool = False  # the columns of its values are a guess
    is_sentence: bool = False
    unread: str = ""  # a cell that should have been a figure
    indent: float = 0  # where its label starts
    shares_amount: bool = False  # its amount is merged with the row above
    notes: tuple[tuple[str, str], ...] = ()  # the heading and the text of each cell of words after the first
    has_words_for_amount: bool = False  # such as "not covered" or "included"
    sentence: str = ""  # in which its amount stands, if that is in running text

    @property
    def is_negative(self) -> bool:
        amounts = [value.cents for value in self.values.values() if value.cents]
        is_compared = sum(value.cents is not None for value in self.values.values()) > 2  # nil now, and so much less
        return bool(amounts) and amounts[-1] < 0 and (max(amounts) < 0 or (len(amounts) < 3 and not is_compared))


@dataclass
class Sheet:
    """A table or a run of text with amounts, before anything is known of what they mean."""

    entries: list[Entry]
    headings: dict[int, list[str]] = field(default_factory=dict)  # of the columns of figures, from the top down
    context: list[str] = field(default_factory=list)  # what stands above it, nearest first
    corner: str = ""  # the headings of the other columns
    is_table: bool = False

    @property
    def has_money(self) -> bool:
        return any(value.is_money for entry in self.entries for value in entry.values.values())


def context_from(above: list[str]) -> list[str]:
    """Return a sheet's `context`: the last lines of the text above it, nearest first."""
    lines = above[-_CONTEXT_LINES:][::-1]
    # The rows of another table, such as a list of the parties, head nothing.
    return lines[:1] + list(takewhile(lambda text: text.count("\t") < 2, lines[1:]))


def items_down(sheet: Sheet, vocabulary: Vocabulary) -> Sheet:
    """Rewrite a sheet whose items, or rooms, run across, so that it has one row an item."""
    subjects = {column: _subject(texts, vocabulary) for column, texts in sheet.headings.items()}
    named = {subject for subject in subjects.values() if subject}
    has_items_down = any(read_item_label(entry.label, vocabulary).item for entry in sheet.entries if entry.values)
    if not named or (len(named) == 1 and has_items_down):
        return sheet
    sheet = _without_columns(sheet, {at for at in subjects if not subjects[at] and _only_counts(at, sheet, vocabulary)})
    kinds = [_names_amount(entry.label, vocabulary) for entry in sheet.entries]
    has_parts = any(entry.values and not kind for entry, kind in zip(sheet.entries, kinds, strict=True))
    columns: dict[tuple[str, ...], int] = {}
    lines: dict[tuple[int, str], Entry] = {}
    footer: list[Entry] = []
    for index, (entry, names_amount) in enumerate(zip(sheet.entries, kinds, strict=True)):
        key = read_amount_label(entry.label, vocabulary).key
        is_lone = len(entry.values) == 1 and (not subjects.get(min(entry.values)) or key in SETTLEMENT)
        if names_amount and entry.values and (is_lone or key == "deductible"):
            last = max(entry.values, key=lambda column: (bool(entry.values[column].cents), column))
            footer.append(replace(entry, values={-1: entry.values[last]}))
            continue
        is_transposed = names_amount and not has_parts
        valued = [subjects[column] for column, value in entry.values.items() if subjects.get(column) and value.cents]
        for column, value in sorted(entry.values.items(), key=lambda pair: not subjects.get(pair[0])):
            texts = sheet.headings.get(column, [])
            subject = subjects.get(column) or (texts[0] if texts else "")
            if len(valued) == 1 and not names_amount and read_amount_label(subject, vocabulary).key == "depreciation":
                subject = valued[0] or ""  # one column of depreciation serves every item
            bases = [text for text in texts if text != subject and _says_basis(text, vocabulary)]
            heading = (*bases, *([entry.label] if is_transposed else []))
            label = subject if is_transposed else f"{entry.label}\t{subject}"
            place = f"{entry.place}, column {column + 1}"  # a correction must reach one line, not its whole row
            line = lines.setdefault(
                (0 if is_transposed else index, subject), Entry(label, {}, place, notes=entry.notes)
            )
            line.values[columns.setdefault(heading, len(columns))] = value
            line.unread = line.unread or entry.unread
    is_item = {subject: subject in named for _, subject in lines}
    ordered = sorted(lines, key=lambda each: (each[0], not is_item[each[1]]))
    headings = {column: list(heading) for heading, column in columns.items()}
    return replace(sheet, entries=[*(lines[each] for each in ordered), *footer], headings=headings)


def _only_counts(column: int, sheet: Sheet, vocabulary: Vocabulary) -> bool:
    """Whether a column numbers the rows or gives their quantities."""
    values = [entry.values[column] for entry in sheet.entries if column in entry.values]
    key = read_amount_label(" ".join(sheet.headings[column]), vocabulary).key
    is_numbering = len(values) > 1 and [value.number for value in values] == list(range(1, len(values) + 1))
    return key == "quantity" or ((is_numbering or key == "detail") and not any(value.is_money for value in values))


def _without_columns(sheet: Sheet, columns: set[int]) -> Sheet:
    """Drop these columns' figures, but for a row's only one, which may be a total set out more widely."""
    kept = [{at: value for at, value in entry.values.items() if at not in columns} for entry in sheet.entries]
    return replace(sheet, entries=[replace(e, values=v or e.values) for e, v in zip(sheet.entries, kept, strict=True)])


def _subject(texts: list[str], vocabulary: Vocabulary) -> str | None:
    """Return the heading that names a column's item or room, if any."""
    for text in reversed(texts):
        named = read_item_label(text, vocabulary)
        if (named.item or named.room) and read_amount_label(text, vocabulary).key in (None, "amount", "gross"):
            return text
    return None


def _says_basis(heading: str, vocabulary: Vocabulary) -> bool:
    amount_label = read_amount_label(heading, vocabulary)
    return amount_label.key not in (None, "amount") or bool(amount_label.tax)


def _names_amount(label: str, vocabulary: Vocabulary) -> bool:
    """Whether a label names a kind of amount, such as depreciation, and no item or room."""
    named = read_item_label(label, vocabulary)
    return not label or (read_amount_label(label, vocabulary).key is not None and not named.item and not named.room)
