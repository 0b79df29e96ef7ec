"""The checks that keep a mistyped option or a redirection from destroying a user's file.

An input is never replaced. Any other file is replaced only if it could be an earlier output of the same kind, so that a
Makefile can run again. The outputs of every release are recognised.
"""

import filecmp
import os
import stat
import zipfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

from perilkit.errors import PerilkitError, UsageError
from perilkit.messages import muted
from perilkit.scratch import scratch_path
from perilkit.tables import open_table
from perilkit.tables.sources import Source
from perilkit.tables.writer import Frame, OutputFormat, write_table

_BLOCK = 1 << 20
_REPORT_MARK = b">perilkit-report<"  # its category, whatever its language
_OLD_HEADING = b"How this was produced"  # of the last section, which is all that marks the first releases' reports
# For each kind of output, what shows that a file is one: a text in the file itself (None), or in a member of its zip.
_MARKS: dict[str, dict[str | None, bytes]] = {
    "report": {None: b'<meta name="generator" content="perilkit-report">', "docProps/core.xml": _REPORT_MARK},
    "old report": {None: _OLD_HEADING, "word/document.xml": _OLD_HEADING, "xl/sharedStrings.xml": _OLD_HEADING},
    "workbook": {"xl/workbook.xml": b'<sheets><sheet name="table" sheetId="1" r:id="rId1"/></sheets>'},
    "model": {"model.json": b'"perilkit-model"'},
    "profile": {None: b"# How perilkit reads"},
    "calibration": {None: b"\nquantiles = ["},
}


def check_same_kind(option: str, path: Path, *kinds: str, hint: str = "") -> None:
    """Stop if the file holds anything but an earlier output of one of these kinds."""
    if _has_content(path) and not any(_has_mark(path, _MARKS[kind]) for kind in kinds):
        raise UsageError(
            f"{option} {path} would replace a file that is not a {kinds[0]} written by perilkit; "
            f"{hint}write to another name, or delete the file."
        )


def check_not_input(outputs: Iterable[Path], inputs: Sequence[Path], stdin: IO[Any] | None = None) -> None:
    """Stop if an output is one of the inputs, or the file that standard input was redirected from."""
    for path in filter(Path.exists, outputs):
        if any(each.exists() and path.samefile(each) for each in inputs) or (stdin and is_stream_of(stdin, path)):
            raise UsageError(f"{path} is also an input, and would be lost; write to another name.")


def check_not_piped(path: Path, sources: Sequence[Source], table: Callable[[], Frame], to: OutputFormat | None) -> None:
    """Stop at `cat FILE | perilkit ... -o FILE`, where only the bytes show that the file is an input."""
    piped = [source.received for source in sources if source.is_piped]
    if path.is_file() and any(filecmp.cmp(each, path, shallow=False) for each in piped):
        # A query that changes nothing has written this same file before, and may again.
        write_table(table(), draft := scratch_path("".join(path.suffixes)), to)
        if not filecmp.cmp(draft, path, shallow=False):
            raise UsageError(f"{path} is also an input, through the pipe, and would be lost; write to another name.")


def check_not_one_of_a_series(path: Path, sources: Sequence[Source], table: Callable[[], Frame]) -> None:
    """Stop at `-o *.csv`, where the name of the output was forgotten and the first input took its place."""
    siblings = [each.received for each in sources if each.format == "text" and each.received.parent == path.parent]
    if _has_content(path) and _first_line(path) in map(_first_line, siblings) and not has_columns_of(path, table()):
        raise UsageError(
            f"-o {path} would replace a table with the same columns as the input; write to another name, or delete it."
        )


def check_folder(files: Mapping[Path, Callable[[], Frame]]) -> None:
    """Stop if --out-dir would replace a table of the user's that happens to have the name of one of ours.

    An earlier run left most of the tables. Where only a few are there, each must have the columns of its successor.
    """
    taken = list(filter(_has_content, files))
    if 2 * len(taken) > len(files):
        return
    for path in taken:
        if not has_columns_of(path, files[path]()):
            raise UsageError(
                f"--out-dir would replace {path}, which this command did not write; give another folder, or delete it."
            )


def has_columns_of(path: Path, frame: Frame) -> bool:
    """Whether the file is a table with exactly this frame's columns."""
    try:
        with muted():
            return list(open_table(path).columns) == frame.collect_schema().names()
    except PerilkitError:
        return False


def is_stream_of(stream: IO[Any], path: Path) -> bool:
    """Whether the shell has redirected this stream from or to the file."""
    try:
        opened = os.fstat(stream.fileno())
        return stat.S_ISREG(opened.st_mode) and os.path.samestat(opened, path.stat())
    except (OSError, ValueError):
        return False


def _has_content(path: Path) -> bool:
    """An empty file, as mktemp leaves, or a device has nothing to lose."""
    return path.is_file() and path.stat().st_size > 0


def _first_line(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.readline(_BLOCK)


def _has_mark(path: Path, marks: Mapping[str | None, bytes]) -> bool:
    if not zipfile.is_zipfile(path):
        with path.open("rb") as stream:
            return None in marks and _contains(stream, marks[None])
    try:
        with zipfile.ZipFile(path) as archive:
            return any(_contains(archive.open(name), marks[name]) for name in archive.namelist() if name in marks)
    except Exception:  # a zip that cannot be read, for whatever reason, is not one of ours
        return False


def _contains(stream: IO[bytes], mark: bytes) -> bool:
    window = b""
    while block := stream.read(_BLOCK):
        if mark in (window := window[-len(mark) :] + block):
            return True
    return False
