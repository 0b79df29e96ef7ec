"""One worker's task: fetching some documents, converting those that need it, and reading each. No polars here."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path, PurePath
from typing import NamedTuple

from perilkit.adjusting.reader.formats.containers.members import CONVERTED, PICTURES, SCANS, Fetcher, Member
from perilkit.adjusting.reader.formats.office.conversion import as_docx
from perilkit.adjusting.reader.formats.office.preparation import office_format
from perilkit.adjusting.reader.formats.programs import ProgramError, noting_setbacks
from perilkit.adjusting.reader.reading import Reading, ReadingSettings, Request, read_files
from perilkit.adjusting.reader.text.document import UnreadableError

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
    suffix = PurePath(name).suffix.lower()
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
    outcomes: dict[int, Outcome] = {}
    to_convert: dict[int, bytes] = {}
    with Fetcher() as fetcher:
        for index, order in enumerate(orders):
            if order.member.status:
                reading = Reading({"status": order.member.status, "reason": order.member.reason})
                outcomes[index] = Outcome(reading, order.member.status != "error")
                continue
            try:
                content = _content(order, fetcher)
            except UnreadableError as error:
                outcomes[index] = _read(settings, error, order)
                continue
            if office_format(content):
                to_convert[index] = content
            else:
                outcomes[index] = _read(settings, content, order)
    for (index, content), converted in zip(to_convert.items(), as_docx(list(to_convert.values())), strict=True):
        outcomes[index] = _read(settings, converted, orders[index])
        outcomes[index].reading.row["sha256"] = hashlib.sha256(content).hexdigest()
    return [outcomes[index] for index in range(len(orders))]


def _read(settings: ReadingSettings, content: bytes | UnreadableError, order: Order) -> Outcome:
    with noting_setbacks() as setbacks:
        if isinstance(content, bytes):
            (reading,) = read_files(settings, [Request(content, order.corrections)])
        else:
            reading = Reading({"status": "error", "reason": str(content)})
            setbacks += [content] if isinstance(content, ProgramError) else []
    # A file may be unreadable only for now: locked, or over a limit that will be raised.
    is_lasting = not setbacks and reading.row.get("status") != "error"
    return Outcome(reading, is_lasting, tuple({each.need for each in setbacks if each.need}))
