"""Word files, read from their XML as they would print with every tracked change accepted.

python-docx does not open strict files, and passes over text boxes, content controls and tracked insertions.
"""

import io
import posixpath
import zipfile
import zlib
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, TypeVar, cast

from lxml import etree

from perilkit.adjusting.reader.formats.page_layout.page_rows import as_row
from perilkit.adjusting.reader.formats.word.markup import Styles, is_on, namespace, parse, read_styles, value
from perilkit.adjusting.reader.formats.word.part import Pictured, WordPart
from perilkit.adjusting.reader.formats.word.pictures import pasted_scans
from perilkit.adjusting.reader.text.document import Document, UnreadableError
from perilkit.messages import phrase
from perilkit.tables.limits import limit, stated

_FAULTS = (zipfile.BadZipFile, zlib.error, etree.XMLSyntaxError, KeyError, EOFError, OSError, ValueError, RuntimeError)
_MAIN = "word/document.xml"
_UNSTYLED = Styles()
_MOST_REMEMBERED = 64  # parts
_LARGEST_REMEMBERED = 1_000_000  # bytes of one
_known_parts: dict[Hashable, object] = {}
T = TypeVar("T")


class _Link(NamedTuple):
    """A relationship from one part of the archive to another."""

    kind: str
    path: str
    name: str = ""


def read_word(content: bytes) -> Document:
    """Read the body, notes, headers and footers of a .docx file."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return _read(archive)
    except _FAULTS as error:
        raise UnreadableError(phrase("it is damaged or cut short; copy it again, or repair it in Word")) from error


def _read(archive: zipfile.ZipFile) -> Document:
    links = _related_parts(archive, "") if _MAIN not in archive.NameToInfo else [_Link("officeDocument", _MAIN)]
    main = next((link.path for link in links if link.kind == "officeDocument"), "")
    if not main.endswith(".xml") or main.startswith(("xl/", "ppt/")):
        raise UnreadableError(phrase("it is an archive but not a Word document; save it as .docx"))
    related = _related_parts(archive, main)
    paths = {link.kind: link.path for link in related if link.path in archive.NameToInfo}
    margins = [link for link in related if link.kind in ("header", "footer")]
    _check_size(archive, [main, *{link.path for link in margins}])
    root = parse(archive.read(main))
    styles = _recalled(archive, paths["styles"], read_styles) if "styles" in paths else _UNSTYLED
    images = {link.name: link.path for link in related if link.kind == "image" and link.path in archive.NameToInfo}
    scans = list(pasted_scans(root, images, archive)) if images else []
    pictured: Pictured = {}
    for paragraph, place, scan in scans:
        rows = [as_row(row, f"{place}, line {index}") for index, row in enumerate(scan.rows, 1)]
        pictured.setdefault(paragraph, []).extend(rows)
    body = WordPart(root, styles, pictured={paragraph: rows for paragraph, rows in pictured.items() if rows})
    for _, place, scan in scans:
        scan.note_in(body.document, place)
    _add_notes(body, archive, paths)
    document = body.document
    document.has_pictures = any(link.kind in ("image", "package") for link in related)
    unprinted = _unprinted_margins(root, archive, paths.get("settings")) if margins else set()
    for kind, path in sorted({link[:2] for link in margins if link.name not in unprinted}, reverse=True):
        margin = _recalled(archive, path, _margin, kind, styles)
        document.margins += margin.body
        document.controls += margin.controls
    return document


def _recalled(archive: zipfile.ZipFile, path: str, read: Callable[..., T], *arguments: Hashable) -> T:
    """Read a part's XML with `read`, or recall the answer by the part's checksum.

    Styles, relationships and a letterhead are often longer than the text, and the same in every file of a firm.
    """
    member = archive.getinfo(path)
    key = member.CRC, member.file_size, member.compress_size, read, arguments
    if (known := _known_parts.get(key)) is None:
        known = read(_parse_part(archive, path), *arguments)
        if len(_known_parts) >= _MOST_REMEMBERED:
            _known_parts.clear()
        if member.file_size < _LARGEST_REMEMBERED:
            _known_parts[key] = known
    return cast("T", known)


def _add_notes(body: WordPart, archive: zipfile.ZipFile, paths: dict[str, str]) -> None:
    for kind in ("footnote", "endnote"):
        wanted = dict.fromkeys(name for each, name in body.notes if each == kind)
        if wanted and f"{kind}s" in paths:
            notes = {value(note, "id"): note for note in _parse_part(archive, paths[f"{kind}s"]).iterchildren("{*}*")}
            for rank, name in enumerate(wanted, 1):
                if name in notes:
                    body.add(notes[name], f"{kind} {rank}")


def _unprinted_margins(root: Any, archive: zipfile.ZipFile, settings_path: str | None) -> set[str]:
    """Find the headers and footers that are stored but do not print.

    Word keeps the headers of first and even pages once they are turned off, with an older claim's number.
    """
    w = namespace(root)
    uses = [
        (value(reference, "type"), name)
        for reference in root.iter(f"{w}headerReference", f"{w}footerReference")
        for key, name in reference.items()
        if key.endswith("}id")
    ]
    kinds = {kind for kind, _ in uses}
    if "first" in kinds and not any(map(is_on, root.iter(f"{w}titlePg"))):
        kinds.remove("first")
    if "even" in kinds and not (
        settings_path and is_on(_parse_part(archive, settings_path).find(f"{w}evenAndOddHeaders"))
    ):
        kinds.remove("even")
    return {name for _, name in uses} - {name for kind, name in uses if kind in kinds}


def _margin(root: Any, kind: str, styles: Styles) -> Document:
    return WordPart(root, styles, f"page {kind}, ").document


def _parse_part(archive: zipfile.ZipFile, path: str) -> Any:
    _check_size(archive, [path])
    return parse(archive.read(path))


def _check_size(archive: zipfile.ZipFile, paths: Sequence[str]) -> None:
    # zipfile never unpacks more than a member declares.
    if sum(archive.getinfo(path).file_size for path in paths) > limit("PERILKIT_MAX_DOCUMENT_BYTES"):
        raise UnreadableError(
            phrase("its text unpacks to too many bytes ({own_limit})", own_limit=stated("PERILKIT_MAX_DOCUMENT_BYTES"))
        )


def _related_parts(archive: zipfile.ZipFile, part: str) -> list[_Link]:
    folder, name = posixpath.split(part)
    listing = posixpath.join(folder, "_rels", f"{name}.rels")
    return _recalled(archive, listing, _links, folder) if listing in archive.NameToInfo else []


def _links(listing: Any, folder: str) -> list[_Link]:
    return [
        _Link(
            link.get("Type", "").rpartition("/")[2],
            posixpath.normpath(posixpath.join("/", folder, link.get("Target", ""))).lstrip("/"),
            link.get("Id", ""),
        )
        for link in listing
        if link.get("TargetMode") != "External"
    ]
