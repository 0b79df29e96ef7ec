"""Reading many reports: in parallel, a batch at a time, and only those that have changed."""

import functools
import hashlib
import json
import os
from collections import Counter, deque
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, Literal

import polars as pl

from perilkit import __version__
from perilkit.adjusting.reader.cache import Cache, file_stamp
from perilkit.adjusting.reader.finding import Source, find_documents, name_as_text
from perilkit.adjusting.reader.formats.containers.members import Fetcher
from perilkit.adjusting.reader.formats.opening import open_document
from perilkit.adjusting.reader.formats.programs import ProgramError, noting_setbacks
from perilkit.adjusting.reader.overrides import Correction, final_row, read_overrides
from perilkit.adjusting.reader.reading import Reading, ReadingSettings
from perilkit.adjusting.reader.result import LINES, REPORTS, SET_ASIDE, TEXT, Extraction, as_frame
from perilkit.adjusting.reader.tasks import TASK_EFFORT, Order, Outcome, effort, portable, read_task
from perilkit.adjusting.reader.text.document import Document, UnreadableError
from perilkit.adjusting.reader.text.vocabulary import read_entries
from perilkit.adjusting.reader.valuation.basis import Basis
from perilkit.arguments import plain_arguments
from perilkit.messages import counted, note, phrase, progress, warn
from perilkit.tables.reader import Data, as_table
from perilkit.tables.writer import spill
from perilkit.workers import Workers

_BATCH_ROWS = 2000
_LITTLE_EFFORT = 150  # read sooner here than processes would start
_LIMITS = "PERILKIT_MAX_"


@plain_arguments
def extract_reports(
    paths: str | Path | Sequence[str | Path],
    *,
    basis: Basis = "gross",
    vocabulary: Sequence[str | Path] = (),
    overrides: Data | None = None,
    date_order: Literal["day-first", "month-first"] | None = None,
    cache: Path | None = None,
    workers: Workers | None = None,
) -> Extraction:
    """Read adjusters' reports, in Word, PDF or other formats, to one row a document with its cost by item.

    A row is ok only if the report's own arithmetic confirms it. A damaged file gives a row too, and stops nothing.

    Parameters
    ----------
    paths
        A folder, a file or a pattern, or a list of them. Folders are searched all the way down, and so are zip folders
        and e-mails. Files in .doc, .rtf and .odt need LibreOffice, and scans need Tesseract.
    basis
        Amounts before depreciation ("gross") or after it ("net"), with VAT; "gross-ex-vat" and "net-ex-vat" omit it.
    vocabulary
        TOML files of phrases to add to the built-in French and English ones.
    overrides
        A person's corrections: file, field, value and [place], or an edited copy of `reports` or `items`.
    date_order
        How to read 03/04/2021. By default day-first, unless another date of the document says otherwise.
    cache
        A file in which to keep the readings, so that a rerun reads only what has changed. By default none is kept.
    workers
        The cores or the cluster to read on. By default, this process.

    Returns
    -------
    Extraction
        `reports` has a row a file, `items` a row a line of damage, and `review` the files that need a person.

    Examples
    --------
    >>> import docx
    >>> report = docx.Document()
    >>> for line in [
    ...     "Loss adjuster's report",
    ...     "Claim number: 19-0012345",
    ...     "Report date: 14 March 2019",
    ...     "Description | Replacement cost | Depreciation | Net amount",
    ...     "Repaint ceiling | 1,320.00 | 264.00 | 1,056.00",
    ...     "Replace oak parquet | 2,200.00 | 660.00 | 1,540.00",
    ...     "Total | 3,520.00 | 924.00 | 2,596.00",
    ... ]:
    ...     _ = report.add_paragraph(line)
    >>> report.save("report.docx")
    >>> reports = extract_reports("report.docx").reports.collect()
    >>> reports.select("status", "claim_id", "finishes", "building", "total").row(0)
    ('ok', '19-0012345', 1320.0, 2200.0, 3520.0)
    """
    is_month_first = None if date_order is None else date_order == "month-first"
    settings = ReadingSettings(json.dumps(read_entries([Path(each) for each in vocabulary])), basis, is_month_first)
    version, workers = _reader_version(settings), workers or Workers(1)
    with closing(Cache(cache)) as cached:
        sources = find_documents([paths] if isinstance(paths, str | Path) else paths, cached, workers, version)
        names = [source.name for source in sources]
        corrections = {} if overrides is None else read_overrides(as_table(overrides, "the overrides"), names)
        with closing(_readings(sources, corrections, settings, version, cached, workers)) as readings:
            return _tabulated(names, readings, corrections)


def _tabulated(
    names: Sequence[str], readings: Iterator[tuple[Outcome, bool]], corrections: Mapping[str, Correction]
) -> Extraction:
    """Apply the corrections to each reading, and write the rows to scratch files a batch at a time."""
    needs: Counter[str] = Counter()
    rows: list[dict[str, Any]] = []
    lines: list[dict[str, Any]] = []
    aside: list[dict[str, Any]] = []
    batches: list[tuple[Path, ...]] = []
    statuses: Counter[str] = Counter()
    with progress(f"Reading {counted(len(names), 'file')}") as advance:
        for done, (name, (outcome, is_cached)) in enumerate(zip(names, readings, strict=True), 1):
            shown, reading = name_as_text(name), outcome.reading
            needs.update(outcome.needs)
            row = final_row(reading, corrections.get(name)) | {"file": shown}
            rows.append(row)
            keys = {"file": shown, "claim_id": row.get("claim_id")}
            lines += [{"is_unknown": False} | line | keys for line in reading.lines]
            aside += [line | keys for line in reading.set_aside]
            statuses.update([row["status"], *["cached"] * is_cached])
            if len(rows) == _BATCH_ROWS or done == len(names):
                frames = as_frame(rows, REPORTS), as_frame(lines, LINES), as_frame(aside, SET_ASIDE)
                batches.append(tuple(map(spill, frames)))
                rows, lines, aside = [], [], []
            advance(done / len(names))
    _warn_of_needs(needs)
    note(
        f"{counted(len(names), 'file')} ({len(names) - statuses['cached']:,} read, {statuses['cached']:,} unchanged): "
        f"{statuses['ok']:,} ok, {statuses['review']:,} to review, {statuses['not_report']:,} not reports, "
        f"{statuses['error']:,} unreadable."
    )
    reports, items, set_aside = (pl.scan_parquet(list(files), glob=False) for files in zip(*batches, strict=True))
    return Extraction(reports, items, names, set_aside)


def _warn_of_needs(needs: Counter[str]) -> None:
    for need, count in sorted(needs.items()):
        warn(phrase("Reading {files} in full needs {own_need}", files=counted(count, "file"), own_need=need))


def _readings(
    sources: Sequence[Source],
    corrections: Mapping[str, Correction],
    settings: ReadingSettings,
    version: str,
    cache: Cache,
    workers: Workers,
) -> Generator[tuple[Outcome, bool], None, None]:
    """Yield each document's reading, in order, with whether it came from the cache."""

    def order(source: Source) -> Order:
        return Order(source.path, source.member, corrections[source.name].items if source.name in corrections else {})

    def key(source: Source) -> tuple[Path, str]:
        path = source.path.joinpath(*map(str, source.member.trail)) if source.member.trail else source.path
        return path, file_stamp(source.path, f"{version} {source.member.status} {order(source).corrections}")

    cached_flags = [cache.is_open and cache.has(*key(source)) for source in sources]
    stale = [source for source, is_cached in zip(sources, cached_flags, strict=True) if not is_cached]
    efforts = [effort(source.name, source.member.size) for source in stale]
    if workers == Workers() and sum(efforts) < _LITTLE_EFFORT:
        workers = Workers(1)
    begun: deque[list[tuple[Path, str]]] = deque()

    def tasks() -> Iterator[list[Order]]:
        for batch in _batches(stale, efforts):
            begun.append([key(source) for source in batch if cache.is_open])
            orders = [order(source) for source in batch]
            yield list(portable(orders)) if workers.cluster else orders

    def fresh() -> Generator[Outcome, None, None]:
        for outcomes in workers.map(functools.partial(read_task, settings), tasks()):
            pairs = zip(begun.popleft(), outcomes, strict=cache.is_open)
            cache.put([(path, stamp, vars(each.reading)) for (path, stamp), each in pairs if each.is_lasting])
            yield from outcomes

    with closing(fresh()) as new:
        for source, is_cached in zip(sources, cached_flags, strict=True):
            if not is_cached:
                yield next(new), False
            elif stored := cache.get(*key(source)):
                yield Outcome(Reading(**stored)), True
            else:
                yield read_task(settings, [order(source)])[0], False


def _batches(sources: Sequence[Source], efforts: Sequence[int]) -> Iterator[Sequence[Source]]:
    """Cut the documents into tasks of about equal effort."""
    start = total = 0
    for end, own in enumerate(efforts, 1):
        total += own
        if total >= TASK_EFFORT or end == len(sources):
            yield sources[start:end]
            start, total = end, 0


def _reader_version(settings: ReadingSettings) -> str:
    """Return a checksum of the reader's code, its settings and its limits, so that no stale reading is reused."""
    code = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    limits = sorted(each for each in os.environ.items() if each[0].startswith(_LIMITS))
    return hashlib.sha256(code + repr((__version__, settings, limits)).encode()).hexdigest()


def document_text(paths: Sequence[str | Path]) -> pl.LazyFrame:
    """Return every line that the reader sees, with a tab between cells."""
    batches = []
    needs: Counter[str] = Counter()
    with Fetcher() as fetcher:
        for name, path, member in find_documents(paths, Cache(None), Workers(1)):
            with noting_setbacks() as setbacks:
                try:
                    if member.status:
                        raise UnreadableError(member.reason)
                    document = open_document(fetcher.fetch(path, member.trail))
                    faults = list(map(str, document.unread_pages))
                except UnreadableError as error:
                    document, faults = Document(), [str(error)]
                    setbacks += [error] if isinstance(error, ProgramError) else []
            needs.update(missing := {each.need for each in setbacks if each.need})
            if faults and not missing:
                warn(phrase("{name}: {own_fault}.", name=name, own_fault=faults[0]))
            shown, seen = name_as_text(name), (*document.body, *document.margins)
            batches.append(
                spill(as_frame([{"file": shown, "place": row.place, "text": row.text} for row in seen], TEXT))
            )
    _warn_of_needs(needs)
    return pl.scan_parquet(batches, glob=False)
