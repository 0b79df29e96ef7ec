"""Any text file to UTF-8 with line feeds, copying it only when it is something else."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from perilkit.errors import DataError, UsageError
from perilkit.messages import note, phrase, quoted, warn
from perilkit.scratch import scratch_path

_BLOCK = 1 << 18
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_LONE_RETURN = re.compile(rb"\r[^\n]")
_UTF8_LETTER = re.compile(rb"[\xc3\xc5][\x80-\xbf]|\xe2[\x80-\x82][\x80-\xbf]")
_HIGH_RUN = re.compile(rb"[\xa1-\xff]{4}|(?:[\x81-\x9f][\x40-\xfc]){4}")
# What PowerShell leaves of an accent: its two bytes read in a console's code page (850 or 437, or else 1252)...
_MISREAD_ACCENT = re.compile("\u251c[^\x00-\x7f\u2500]|\u00c3[\u00a0-\u00bf\u2030\u02c6\u20ac\u2021]")
_MISREAD_LEADS = ("\u251c", "\u00c3")
# ...or question marks, in a pipe. A web address has one too, before a name and =.
_LOST_ACCENT = re.compile(r"\?(?:(?<=[A-Za-z]\?)(?:\?|[a-z]+\b(?![\w-]*=))|\?[A-Za-z])")
_WORD_REACH = 12  # characters shown on each side of a garbled accent


def as_utf8(name: str, path: Path, declared: str | None, *, is_piped: bool = False) -> Path:
    """Return the file itself if it is UTF-8 with line feeds, or else a scratch copy that is."""
    with path.open("rb") as stream:
        start = stream.read(_BLOCK)
    if declared:
        check_encoding(declared)
    # One --encoding covers all of a command's inputs, so a file that says what it is keeps its word.
    encoding, accents = _marked(start), _AccentCheck(name, is_piped)
    if encoding is None:
        if b"\0\0\0" in start[:64]:
            raise DataError(f"{name} is not a table; give CSV, Excel, Parquet, Arrow or JSON Lines.")
        if _is_utf8(path, accents):
            if not _LONE_RETURN.search(start):
                return path
            encoding = "utf-8"
        else:
            encoding = declared or _legacy_encoding(name, path)
    return _transcode(name, path, encoding, accents)


class _AccentCheck:
    """Warns once of accents that a shell has garbled, since Gr??le would pass for a segment of its own."""

    def __init__(self, name: str, is_piped: bool) -> None:
        self._name, self._is_piped, self._has_warned = name, is_piped, False

    def look_at(self, text: str) -> None:
        if self._has_warned:
            return
        # Looking for one character first is many times faster than the patterns.
        found = _MISREAD_ACCENT.search(text) if any(lead in text for lead in _MISREAD_LEADS) else None
        if not found and self._is_piped and "?" in text:
            found = _LOST_ACCENT.search(text)
        if found:
            self._has_warned = True
            before = re.split(r'[,;\t\r\n"]', text[max(found.start() - _WORD_REACH, 0) : found.start()])[-1]
            after = re.split(r'[,;\t\r\n"]', text[found.start() : found.end() + _WORD_REACH])[0]
            warn(
                phrase(
                    "{name} has {text}, which looks like an accent garbled by a shell, as by | and > in PowerShell "
                    "before 7.4; write the table with -o FILE, and give that file's name.",
                    name=self._name,
                    text=quoted(before + after),
                )
            )


def check_encoding(encoding: str) -> None:
    try:
        "".encode(encoding)
    except LookupError:
        raise UsageError(f"--encoding {encoding} is not known; try cp1252, cp850, mac-roman or utf-16.") from None


def _marked(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:16:2], start[1:16:2]
    if odd and not any(odd) and all(even):
        return "utf-16-le"
    if odd and not any(even) and all(odd):
        return "utf-16-be"
    return None


def _blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as stream:
        while block := stream.read(_BLOCK):
            yield block


def _is_utf8(path: Path, accents: _AccentCheck) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for block in _blocks(path):
            if decoder.getstate()[0] or not block.isascii() or b"?" in block:
                accents.look_at(decoder.decode(block))
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _legacy_encoding(name: str, path: Path) -> str:
    """Return Windows-1252, which decodes nearly anything, unless it would garble this file."""
    for block in _blocks(path):
        if block.isascii():
            continue
        if _UTF8_LETTER.search(block):
            raise DataError(f"{name} mixes UTF-8 with another encoding; save it again as UTF-8, or give --encoding.")
        if _HIGH_RUN.search(block):
            raise DataError(f"{name} is neither UTF-8 nor Western European text; name its encoding with --encoding.")
    note(f"{name} is not UTF-8 and was read as Windows-1252 (--encoding names another).")
    return "cp1252"


def _transcode(name: str, path: Path, encoding: str, accents: _AccentCheck) -> Path:
    copy = scratch_path()
    try:
        with path.open(encoding=encoding) as text, copy.open("w", encoding="utf-8", newline="\n") as out:
            while block := text.read(_BLOCK):
                accents.look_at(block)
                out.write(block)
    except UnicodeError as error:
        raise DataError(
            f"{name} is not valid {encoding} text; save it again as UTF-8, or name its encoding with --encoding."
        ) from error
    return copy
