"""Text whose columns are aligned with spaces, as database consoles and statistical programs print tables.

A rule of dashes under each name gives the columns. Without one, they are parted at the positions that are blank on
every line of the file. Where those leave a doubt, the file is refused.
"""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from perilkit.errors import DataError
from perilkit.messages import listed, note, phrase, warn
from perilkit.scratch import scratch_path
from perilkit.tables.formats import headers
from perilkit.tables.formats.delimited import DelimitedFile, bounded_lines
from perilkit.tables.options import ReadOptions

_HEAD_LINES = 200
_MOST_TITLE_LINES = 20
_RULE = re.compile(r"[ +]*[-=_]{2}[-=_ +]*")
_ROW_COUNT = re.compile(r"\(?\d+ (rows?|lignes?)\b\D*")  # (3 rows affected)
_FOOTNOTE = re.compile(r"[^\W\d][^\d:]*:( \S+)+")  # Source: claims system
_WIDE_GAP = re.compile(r" {2,}")
_INK = bytes(ord("0" if byte == ord(" ") else "1") for byte in range(256))


class _DoubtError(Exception):
    """The columns cannot be told apart for certain."""


@dataclass(frozen=True)
class _Span:
    """Positions along the line, with text at each of them on some line."""

    start: int
    end: int
    has_name: bool = False
    has_values: bool = False

    def joined(self, other: "_Span") -> "_Span":
        return _Span(self.start, other.end, self.has_name or other.has_name, self.has_values or other.has_values)


def open_fixed_width(name: str, path: Path, options: ReadOptions) -> DelimitedFile | None:
    """Open a UTF-8 file as aligned columns. Return None if its fields are not parted by spaces."""
    is_told = options.delimiter == " "
    if options.delimiter and not is_told:
        return None
    head = list(itertools.islice(_lines(name, path), _HEAD_LINES))
    filled = [line for line in head if line]
    if not filled or not (is_told or _looks_aligned(filled)):
        return None
    try:
        header, rows = _split(name, path, head, options)
    except _DoubtError as doubt:
        if not is_told and 2 * sum("," in line for line in filled) >= len(filled):
            return None
        raise DataError(
            f"{name} looks like fixed-width text, but {doubt}; export it as CSV"
            + ("." if is_told else ", or give --header-row, or --delimiter space if no name or value holds a space.")
        ) from None
    copy = scratch_path()
    with copy.open("w", encoding="utf-8", newline="") as stream:
        csv.writer(stream, delimiter="\t", lineterminator="\n").writerows(rows)
    file = DelimitedFile(name, copy, replace(options, delimiter="\t", header_row=header + 1))
    above = f" from row {header + 1}" if any(map(_is_text, head[:header])) else ""
    note(f"{name} was read as fixed-width text{above}, with the columns {listed(file.schema, 25)}.")
    return file


def _lines(name: str, path: Path) -> Iterator[str]:
    with path.open("rb") as stream:
        for line in bounded_lines(name, stream):
            yield line.decode().lstrip("\f").rstrip("\r\n \f\x1a")


def _is_text(line: str) -> bool:
    return bool(line) and not _RULE.fullmatch(line)


def _looks_aligned(lines: list[str]) -> bool:
    texts = [line.strip() for line in lines if _is_text(line)]
    if len(texts) < 2 or headers.declared_delimiter(texts[0]) or texts[0].startswith("<"):
        return False
    if 2 * sum(bool(re.search(r'[\t;|]|,( {2,}|"|$)| ,', line)) for line in texts) >= len(texts):
        return False
    if any(_RULE.fullmatch(line) and " " in line.strip() for line in lines):
        return True
    is_padded = 2 * sum("  " in line for line in texts) >= len(texts) or ("  " in texts[0] and "," not in texts[0])
    return is_padded and 2 * sum(" " in line for line in texts) > len(texts)


def _split(name: str, path: Path, head: list[str], options: ReadOptions) -> tuple[int, Iterator[list[str]]]:
    """Return the header's index, and each line's fields."""
    doubt = _DoubtError("no line names its columns")
    for header in [options.header_row - 1] if options.header_row else _possible_headers(head):
        if not 0 <= header < len(head):
            break
        if options.delimiter == " ":
            counts = {len(line.split()) for line, is_row in _body(name, path, header) if is_row}
            if len(counts) == 1:
                return header, _fields(name, path, header, None)
        try:
            return header, _fields(name, path, header, _columns(head[header:], _body(name, path, header + 1)))
        except _DoubtError as error:
            doubt = error
    raise doubt


def _possible_headers(head: list[str]) -> list[int]:
    """The line above a rule of dashes, or else the lines of words down to the first that is as full as the data."""
    top = head[:_MOST_TITLE_LINES]
    for index, (line, below) in enumerate(itertools.pairwise(top)):
        if _is_text(line) and _RULE.fullmatch(below) and " " in below.strip():
            return [index]
    widths = sorted(len(_WIDE_GAP.split(line.strip())) for line in head if _is_text(line))
    found: list[int] = []
    for index, line in enumerate(top):
        if not _is_text(line):
            continue
        is_full = len(_WIDE_GAP.split(line.strip())) >= widths[len(widths) // 2]
        is_data = "," in line or not any(map(str.isalpha, line)) or any(map(headers.is_date_or_decimal, line.split()))
        # Below another line of words, one with a bare number is more likely a record than a triangle's ages.
        if not is_data and not (found[-1:] == [index - 1] and any(map(str.isdecimal, line.split()))):
            found.append(index)
        if is_full:
            break
    return found[::-1]


def _body(name: str, path: Path, first: int) -> Iterator[tuple[str, bool]]:
    """Each line from the first, and whether it is a row rather than a blank, a rule or a remark."""
    follows_gap = False
    for line in itertools.islice(_lines(name, path), first, None):
        is_remark = _ROW_COUNT.fullmatch(line) or (follows_gap and _FOOTNOTE.fullmatch(line))
        yield line, _is_text(line) and not is_remark
        follows_gap = not line


def _fields(name: str, path: Path, header: int, columns: list[_Span] | None) -> Iterator[list[str]]:
    """A row for each line of the file, so that messages give its line numbers."""
    yield from [[]] * header
    remarks = []
    for number, (line, is_row) in enumerate(_body(name, path, header), header + 1):
        if is_row:
            yield [line[each.start : each.end].strip() for each in columns] if columns else line.split()
        else:
            remarks += [number] if _is_text(line) else []
            yield []
    if remarks:
        warn(phrase("{name}, row {rows}: left out as a remark.", name=name, rows=listed(remarks)))


def _ink(lines: Iterable[str]) -> int:
    """A number whose bit n is set if some line has text at position n."""
    bits = 0
    for line in lines:
        bits |= int(line.encode("ascii", "replace").translate(_INK)[::-1] or b"0", 2)
    return bits


def _spans(names: int, values: int) -> list[_Span]:
    spans = []
    for run in re.finditer("1+", f"{names | values:b}"[::-1]):
        bits = (1 << run.end()) - (1 << run.start())
        spans.append(_Span(run.start(), run.end(), bool(names & bits), bool(values & bits)))
    return spans


def _columns(head: list[str], body: Iterable[tuple[str, bool]]) -> list[_Span]:
    """`head` starts with the header, and `body` is every line after it."""
    header, below = head[0], head[1] if len(head) > 1 else ""
    names, values = _ink([header]), _ink(line for line, is_row in body if is_row)
    dashes = _ink([below.replace("+", " ")]) if _RULE.fullmatch(below) else 0
    if len(ruled := _spans(dashes, 0)) > 1:
        columns = _spans(dashes, names | values)
        if len(columns) != len(ruled) or not all(each.has_name for each in columns):
            raise _DoubtError("some values stand outside the columns that the dashes mark")
        return columns
    blocks: list[list[_Span]] = []
    for span in _spans(names, values):
        if blocks and span.start - blocks[-1][-1].end == 1:
            blocks[-1].append(span)
        else:
            blocks.append([span])
    for left, right in itertools.pairwise(blocks):
        if len(right) > 1 and not right[0].has_name and not any(span.has_values for span in left):
            raise _DoubtError(f"the values at position {right[0].start + 1} could belong to either of two names")
    rows = [line for line in head[1:] if _is_text(line)]
    columns = _with_names_paired([column for block in blocks for column in _columns_in(block, header, rows)])
    if len(columns) < 2 or any("  " in header[each.start : each.end].strip() for each in columns):
        raise _DoubtError("its values do not line up under the names")
    return columns


def _columns_in(block: list[_Span], header: str, rows: list[str]) -> list[_Span]:
    """Part spans that stand one space apart, which may as well be the words of one name or of one value."""
    anchors = [index for index, span in enumerate(block) if span.has_name and span.has_values]
    whole = _Span(block[0].start, block[-1].end, any(s.has_name for s in block), any(s.has_values for s in block))
    doubt = _DoubtError(f"'{header[whole.start : whole.end].strip()}' could be one column or several")
    # Row labels, as R prints them, would pass for the thousands of the first column.
    if not block[0].start and not block[0].has_name and len(block) > 1 and all(row[0] != " " for row in rows):
        raise doubt
    if len(anchors) < 2:
        return [whole]
    if anchors[-1] - anchors[0] >= len(anchors):
        raise doubt
    columns = [block[index] for index in anchors]
    columns[0], columns[-1] = block[0].joined(columns[0]), columns[-1].joined(block[-1])
    for left, right in itertools.pairwise(columns):
        pairs = [row[left.start : right.end].strip() for row in rows if row[left.start : left.end].strip()]
        if all(re.fullmatch(r"[-(]?\d{1,3}( \d{3})+([.,]\d+)?\D*", pair) or " " not in pair for pair in pairs):
            raise doubt
    return columns


def _with_names_paired(columns: list[_Span]) -> list[_Span]:
    """Give values that stand under no name the name on their left that has no values. Row labels need none."""
    paired = columns[:1]
    for column in columns[1:]:
        if column.has_name:
            paired.append(column)
        elif not paired[-1].has_values:
            paired[-1] = paired[-1].joined(column)
        else:
            raise _DoubtError(f"the values at position {column.start + 1} stand under no name")
    return paired
