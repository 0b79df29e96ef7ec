"""One worker's task: fetching some documents, converting those that need it, and reading each. No polars here."""

import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from perilkit.adjusting.reader.formats.containers.members import CONVERTED, PICTURES, SCANS, Fetcher, Member, suffix_of
from perilkit.adjusting.reader.formats.office.conversion import as_docx
from perilkit.adjusting.reader.formats.opening import open_document
from perilkit.adjusting.reader.formats.programs import ProgramError, noting_setbacks
from perilkit.adjusting.reader.reading import Reading, ReadingSettings, Steps, reading_steps
from perilkit.adjusting.reader.text.document import UnreadableError
from perilkit.adjusting.reader.text.vocabulary import build_vocabulary

# The effort of reading a document, where a plain Word file is 1. It only decides how the work is shared out.
TASK_EFFORT = 50
_CONVERSION_EFFORT, _SCAN_EFFORT = 3, 50
_PDF_BYTES_AN_EFFORT, _OTHER_BYTES_AN_EFFORT = 10_000, 100_000  # a large PDF is usually a scan


class Order(NamedTuple):
    """A document to read, by its file or as its bytes, with the items that a person gave its lines."""

    source: Path | bytes
    member: Member
    corrections: Mapping[str, str]


class Outcome(NamedTuple):
    """A document's reading, and what it says about the programs that were needed."""

    reading: Reading
    is_lasting: bool = True  # another run would read the same, so it may be cached
    needs: tuple[str, ...] = ()  # missing programs, each with the command that installs it


def effort(name: str, size: int) -> int:
    suffix = suffix_of(name)
    if suffix in SCANS | PICTURES:
        return _SCAN_EFFORT
    by_size = size // (_PDF_BYTES_AN_EFFORT if suffix == ".pdf" else _OTHER_BYTES_AN_EFFORT)
    return min(max(by_size, _CONVERSION_EFFORT if suffix in CONVERTED else 1), TASK_EFFORT)


def portable(orders: Sequence[Order]) -> Iterator[Order]:
    """Give orders their documents' bytes, for a cluster's workers, which need not see our files."""
    with Fetcher() as fetcher:
        for order in orders:
            try:
                yield order if order.member.status else order._replace(source=_content(order, fetcher))
            except UnreadableError as error:
                yield order._replace(member=Member(status="error", reason=str(error)))


def _content(order: Order, fetcher: Fetcher) -> bytes:
    return order.source if isinstance(order.source, bytes) else fetcher.fetch(order.source, order.member.trail)


def read_task(settings: ReadingSettings, orders: Sequence[Order]) -> list[Outcome]:
    """Read some documents. Whatever is wrong with one of them becomes its row."""
    build_vocabulary(settings.vocabulary_json)  # a fault here is not one file's
    outcomes: dict[int, Outcome] = {}
    contents: dict[int, bytes] = {}
    with Fetcher() as fetcher:
        for index, order in enumerate(orders):
            if order.member.status:
                reading = Reading({"status": order.member.status, "reason": order.member.reason})
                outcomes[index] = Outcome(reading, order.member.status != "error")
                continue
            try:
                contents[index] = _content(order, fetcher)
            except UnreadableError as error:
                outcomes[index] = _unreadable(error)
    converted = zip(contents, as_docx(list(contents.values())), strict=True)
    readings = {index: _steps(content, settings, orders[index].corrections) for index, content in converted}
    for index, outcome in _in_step(readings):
        outcome.reading.row["sha256"] = hashlib.sha256(contents[index]).hexdigest()
        outcomes[index] = outcome
    return [outcomes[index] for index in range(len(orders))]


def _in_step(readings: dict[int, Steps[Outcome]]) -> Iterator[tuple[int, Outcome]]:
    """Take each step on all the documents before the next, and yield their outcomes as they come.

    A step's code then stays in the processor's cache, which saves a sixth of the time.
    """
    while readings:
        for index, steps in list(readings.items()):
            try:
                next(steps)
                continue
            except StopIteration as end:
                outcome = end.value
            except Exception as error:  # one odd file must not cost the other thousands
                if os.environ.get("PERILKIT_TRACEBACK"):
                    raise
                outcome = _unreadable(UnreadableError(f"a fault in perilkit, not in the file ({type(error).__name__})"))
            del readings[index]
            yield index, outcome


def _steps(
    content: bytes | UnreadableError, settings: ReadingSettings, corrections: Mapping[str, str]
) -> Steps[Outcome]:
    if isinstance(content, UnreadableError):
        return _unreadable(content)
    with noting_setbacks() as setbacks:
        try:
            document = open_document(content)
        except UnreadableError as error:
            return _unreadable(error, setbacks)
    yield
    reading = yield from reading_steps(document, settings, corrections)
    return Outcome(reading, not setbacks, _needs(setbacks))


def _unreadable(error: UnreadableError, setbacks: Sequence[ProgramError] = ()) -> Outcome:
    """Return the row of a file that cannot be read, perhaps only for now: it is locked, or over a limit."""
    setbacks = [*setbacks, error] if isinstance(error, ProgramError) else setbacks
    return Outcome(Reading({"status": "error", "reason": str(error)}), is_lasting=False, needs=_needs(setbacks))


def _needs(setbacks: Sequence[ProgramError]) -> tuple[str, ...]:
    return tuple({each.need for each in setbacks if each.need})
