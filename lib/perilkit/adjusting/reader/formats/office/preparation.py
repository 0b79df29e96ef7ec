"""Telling .doc, .rtf, .odt and web pages apart by their content, and making each fit to be converted.

LibreOffice would read a file that is cut short as far as it goes, would fetch what a web page links to, and would put
today's date in a date field, where the report has the day on which it was last saved.
"""

import io
import re
import struct
import zipfile
import zlib
from typing import Any

from perilkit.adjusting.reader.text.document import UnreadableError
from perilkit.messages import phrase
from perilkit.tables.limits import limit, stated

COMPOUND_SIGNATURE = b"\xd0\xcf\x11\xe0"  # of .doc and .msg files, and of encrypted .docx files
ENCRYPTED = phrase("it is encrypted; save a copy without the password")
DAMAGED = phrase("it is damaged or cut short; copy it again")
_OPENING_BYTES = 2048
_ODT_TYPE = b"application/vnd.oasis.opendocument.text"
_WEB_PAGE = re.compile(rb"(?is)(<\?xml[^>]*>\s*|<!--.*?-->\s*)*+<(!doctype html|html|head|body|meta|table|div|p|h1)\b")
_WEB_ARCHIVE = re.compile(rb"(?is)mime-version:.*content-type: *multipart/related")
_FAULTS = (OSError, ValueError, KeyError, IndexError, EOFError, RuntimeError, struct.error, zlib.error)

# From [MS-DOC]: the File Information Block, and the lists of fields that it points to.
_FLAGS_AT, _IS_ENCRYPTED, _USES_TABLE_1 = 10, 0x0100, 0x0200
_FIRST_WORD_97_VERSION = 0xC0
_POINTERS_AT = 154
_FIELD_LISTS = (16, 17, 18, 48, 57, 59)  # of the body, headers, footnotes, endnotes and two kinds of text box
_FIELD_BEGINS, _FIELD_MARK_BITS = 0x13, 0x1F
_LIVE_FIELDS = {21, 22, 23, 29, 31, 32, 36, 45, 46, 68}  # dates, times, the file's name, and text from other files
_UNKNOWN_FIELD = 2  # a type that LibreOffice leaves as it was saved

# The end of an address's scheme, in 8 bits or in 16, and the start of a Windows share.
_ADDRESS = re.compile(rb"(?<=[pPsSeEbB])://|(?<=[pPsSeEbB]\0):\0/\0/|\\\0\\(?=\0\w\0\w\0)")
_RTF_LIVE_FIELD = re.compile(
    rb"(\\fldinst(?:[\s{}]|\\[a-z]+-?\d*)*+)(?i:(?:CREATE|SAVE|PRINT)?DATE|TIME|FILENAME|INCLUDE\w+|LINK|DDE\w*)\b"
)
_ODT_LIVE_FIELD = re.compile(rb"(</?text:)(?:date|time|file-name|(?:creation|modification|print)-date)(?=[\s/>])")
_ODT_LINK = re.compile(rb"""xlink:href=(["'])(?:\w+:|/|\.\./).*?\1""")
_UNPRINTED_HTML = (
    "//script | //link | //iframe | //frame | //object | //embed | //applet | //base | //meta | //style | //del"
    " | //img[not(starts-with(@src, 'data:'))] | //*[@hidden or contains(translate(@style, ' ', ''), 'display:none')]"
)
_KEPT_ATTRIBUTES = {"colspan", "rowspan", "width", "height", "align"}


def office_format(content: bytes) -> str | None:
    """Return the extension that a file deserves, if it is one of the formats that are converted."""
    opening = content[:_OPENING_BYTES]
    if opening.startswith(b"PK"):
        return "odt" if b"META-INF/manifest.xml" in content[-20 * _OPENING_BYTES :] and _is_odt(content) else None
    if opening.startswith(COMPOUND_SIGNATURE):
        return "doc"
    if opening.startswith((b"\xff\xfe", b"\xfe\xff")):
        opening = opening.decode("utf-16", "ignore").encode()
    opening = opening.removeprefix(b"\xef\xbb\xbf").lstrip()
    if opening.startswith(b"{\\rt"):
        return "rtf"
    return "html" if _WEB_PAGE.match(opening) or _WEB_ARCHIVE.match(opening) else None


def _is_odt(content: bytes) -> bool:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, archive.open("mimetype") as stream:
            return stream.read(len(_ODT_TYPE)) == _ODT_TYPE
    except (zipfile.BadZipFile, *_FAULTS):
        return False


def prepared(content: bytes, extension: str) -> bytes:
    """Return the file as LibreOffice is to see it, or raise UnreadableError."""
    try:
        return {"doc": _doc, "rtf": _rtf, "odt": _odt, "html": _web_page}[extension](content)
    except (zipfile.BadZipFile, *_FAULTS) as error:
        raise UnreadableError(DAMAGED) from error


def _check_text_size(size: int) -> None:
    if size > limit("PERILKIT_MAX_DOCUMENT_BYTES"):
        raise UnreadableError(
            phrase("its text unpacks to too many bytes ({own_limit})", own_limit=stated("PERILKIT_MAX_DOCUMENT_BYTES"))
        )


def _without_addresses(content: bytes) -> bytes:
    """Spoil each address, in as many bytes. Some versions fetch a linked picture whatever their settings say."""
    return _ADDRESS.sub(lambda found: re.sub(rb"[^\0]", b"_", found[0]), content)


def _doc(content: bytes) -> bytes:
    import olefile

    if "EncryptedPackage".encode("utf-16-le") in content:
        raise UnreadableError(ENCRYPTED)
    content = _without_addresses(content)
    copy = io.BytesIO(content)
    storage = olefile.OleFileIO(copy, write_mode=True)
    if not storage.exists("WordDocument"):
        raise UnreadableError(phrase("it is an Office file but not a Word document; save the report as .docx"))
    text = whole_stream(storage, "WordDocument")
    (version,), (flags,) = struct.unpack_from("<H", text, 2), struct.unpack_from("<H", text, _FLAGS_AT)
    if flags & _IS_ENCRYPTED:
        raise UnreadableError(ENCRYPTED)
    if version < _FIRST_WORD_97_VERSION:
        return content
    name = "1Table" if flags & _USES_TABLE_1 else "0Table"
    table = bytearray(whole_stream(storage, name))
    for rank in _FIELD_LISTS:
        start, size = struct.unpack_from("<II", text, _POINTERS_AT + 8 * rank)
        count = max(size - 4, 0) // 6  # count + 1 positions of four bytes, then two bytes for each mark
        for at in range(start + size - 2 * count, start + size, 2):
            if table[at] & _FIELD_MARK_BITS == _FIELD_BEGINS and table[at + 1] in _LIVE_FIELDS:
                table[at + 1] = _UNKNOWN_FIELD
    storage.write_stream(name, bytes(table))
    return copy.getvalue()


def whole_stream(storage: Any, path: str | list[str]) -> bytes:
    """Read a stream of a compound file, of which olefile would return a part if the file were cut short."""
    size = storage.get_size(path)
    if size > limit("PERILKIT_MAX_FILE_BYTES") or len(content := storage.openstream(path).read()) < size:
        raise UnreadableError(DAMAGED)
    return bytes(content)


def _rtf(content: bytes) -> bytes:
    content = content[content.index(b"{") :]
    unescaped = re.sub(rb"\\[\\{}]", b"", content)
    is_open = unescaped.count(b"{") > unescaped.count(b"}") and b"\\bin" not in unescaped
    if is_open or b"}" not in content[-_OPENING_BYTES:]:
        raise UnreadableError(DAMAGED)
    _check_text_size(len(re.sub(rb"[0-9a-fA-F\s]{64,}", b"", content)))  # pictures are written in hexadecimal
    return _RTF_LIVE_FIELD.sub(rb"\1SAVED", _without_addresses(content))


def _odt(content: bytes) -> bytes:
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as archive, zipfile.ZipFile(copy, "w") as rewritten:
        members = archive.infolist()
        _check_text_size(sum(member.file_size for member in members if member.filename.endswith(".xml")))
        if sum(member.file_size for member in members) > limit("PERILKIT_MAX_FILE_BYTES"):
            raise UnreadableError(
                phrase("it unpacks to too many bytes ({own_limit})", own_limit=stated("PERILKIT_MAX_FILE_BYTES"))
            )
        if b"encryption-data" in archive.read("META-INF/manifest.xml"):
            raise UnreadableError(ENCRYPTED)
        for member in members:
            part = archive.read(member)
            if member.filename in ("content.xml", "styles.xml"):
                part = _ODT_LINK.sub(b'xlink:href=""', _ODT_LIVE_FIELD.sub(rb"\1span", part))
            rewritten.writestr(member.filename, part)
    return copy.getvalue()


def _web_page(content: bytes) -> bytes:
    """Return a page's text and tables in UTF-8, without anything that points elsewhere."""
    import email

    from lxml import etree, html

    if _WEB_ARCHIVE.match(content[:_OPENING_BYTES].lstrip()):
        pages = [part for part in email.message_from_bytes(content).walk() if part.get_content_type() == "text/html"]
        content = bytes(pages[0].get_payload(decode=True))
    _check_text_size(len(content))
    if b"<html" in content.lower() and b"</body" not in content.lower() and b"</html" not in content.lower():
        raise UnreadableError(DAMAGED)
    try:
        text = content.decode("utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("iso-8859-15" if b"8859-15" in content[:_OPENING_BYTES] else "cp1252", "replace")
    try:
        root: Any = html.document_fromstring(re.sub(r"<\?xml[^>]*>", "", text))
    except etree.LxmlError as error:
        raise UnreadableError(DAMAGED) from error
    for element in root.xpath(_UNPRINTED_HTML):
        if element is not root:
            element.drop_tree()
    for element in root.iter("*"):
        if "line-through" in element.get("style", ""):
            element.tag = "strike" if element.tag == "span" else element.tag
        for name in set(element.attrib) - _KEPT_ATTRIBUTES - ({"src"} if element.tag == "img" else set()):
            del element.attrib[name]
    root.insert(0, html.Element("meta", charset="utf-8"))
    return b"<!DOCTYPE html>" + bytes(etree.tostring(root, method="html", encoding="ascii"))
