"""What one zip folder or e-mail holds: the name and size of each file, and a way to read it."""

import email
import io
import lzma
import mimetypes
import re
import struct
import unicodedata
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from email import policy
from functools import partial
from typing import IO, Any, NamedTuple

from perilkit.adjusting.reader.formats.office.preparation import COMPOUND_SIGNATURE, DAMAGED, ENCRYPTED, whole_stream
from perilkit.adjusting.reader.text.document import UnreadableError
from perilkit.messages import phrase
from perilkit.tables.limits import limit, stated

_FAULTS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, struct.error, OSError, EOFError, ValueError, LookupError)
_OPENING_BYTES = 65_536  # a mail server's own headers may be long
_MAIL_OPENING = re.compile(rb"(\xef\xbb\xbf)?\s*(From |[\w-]+:)")
_MAIL_HEADER = re.compile(rb"(?im)^(from|to|subject|received|message-id|content-disposition):")
_PACKAGE_PARTS = {"[Content_Types].xml", "word/document.xml", "META-INF/manifest.xml"}  # of a .docx, .odt and the like
_IS_ENCRYPTED, _HAS_UTF8_NAME = 0x1, 0x800  # a zip member's flags
_UNICODE_PATH = re.compile(rb"up(..)\x01....", re.DOTALL)  # Info-ZIP's extra field: its size, version and checksum
# From [MS-OXMSG]: an attachment is a storage, whose properties are streams named by their tags.
_ATTACHMENT, _PROPERTY = "__attach_version1.0_", "__substg1.0_"
_ATTACHED_BYTES, _ATTACHED_MESSAGE = f"{_PROPERTY}37010102", f"{_PROPERTY}3701000D"
_NAME_TAGS = ("3707", "3704", "3001")  # the long file name, the short one, and the name on display
_TEXT_TYPES = {"001F": "utf-16-le", "001E": "cp1252"}


class Entry(NamedTuple):
    """A file in a container. `read` raises UnreadableError if it cannot be had."""

    name: str
    size: int
    read: Callable[[], bytes]


@contextmanager
def _faults_as_damage() -> Iterator[None]:
    try:
        yield
    except NotImplementedError as error:
        raise UnreadableError(phrase("it is packed in a way that is not read; unzip it")) from error
    except (*_FAULTS, RecursionError) as error:
        raise UnreadableError(DAMAGED) from error


def entries_of(stream: IO[bytes]) -> list[Entry] | None:
    """List a container's files, or return None if its content is not a container's. The stream must stay open."""
    opening, size = stream.read(_OPENING_BYTES), stream.seek(0, io.SEEK_END)
    stream.seek(0)
    with _faults_as_damage():
        if opening.startswith(b"PK"):
            archive = zipfile.ZipFile(stream)
            return None if _PACKAGE_PARTS & archive.NameToInfo.keys() else list(_zipped(archive))
        _check_size(size)  # only a zip folder is read a member at a time
        if opening.startswith(COMPOUND_SIGNATURE):
            import olefile

            storage = olefile.OleFileIO(stream)
            return list(_outlook_attachments(storage, [])) if storage.exists("__properties_version1.0") else None
        if _MAIL_OPENING.match(opening) and _MAIL_HEADER.search(opening):
            return _mail_attachments(stream.read().removeprefix(b"\xef\xbb\xbf").lstrip())
    return None


def _check_size(size: int) -> None:
    if size > limit("PERILKIT_MAX_FILE_BYTES"):
        raise UnreadableError(
            phrase("it has too many bytes ({own_limit})", own_limit=stated("PERILKIT_MAX_FILE_BYTES"))
        )


def _zipped(archive: zipfile.ZipFile) -> Iterator[Entry]:
    def read(member: zipfile.ZipInfo) -> bytes:
        if member.flag_bits & _IS_ENCRYPTED:
            raise UnreadableError(ENCRYPTED)
        _check_size(member.file_size)
        with _faults_as_damage(), archive.open(member) as stream:
            return stream.read(member.file_size)

    for member in archive.infolist():
        name = _zipped_name(member).replace("\\", "/")
        if not name.endswith("/") and "__MACOSX" not in name.split("/"):
            yield Entry(name, member.file_size, partial(read, member))


def _zipped_name(member: zipfile.ZipInfo) -> str:
    """Decode a name. macOS writes UTF-8 without saying so, and Windows the code page of DOS."""
    if member.flag_bits & _HAS_UTF8_NAME or member.filename.isascii():
        return member.filename
    if field := _UNICODE_PATH.search(member.extra):
        return member.extra[field.end() : field.end(1) + int.from_bytes(field[1], "little")].decode(errors="replace")
    stored = member.filename.encode("cp437")
    with suppress(UnicodeDecodeError):
        return stored.decode()
    return max(stored.decode("cp850"), stored.decode("cp1252", "replace"), key=_french_letters)


def _french_letters(name: str) -> int:
    return sum(letter in "àâçéèêëîïôùûüÀÉÈ°" for letter in name)


def _mail_attachments(content: bytes) -> list[Entry]:
    message = email.message_from_bytes(content, policy=policy.default)
    entries = list(_mail_parts(message, ""))
    is_cut = any(type(defect).__name__ == "CloseBoundaryNotFoundDefect" for defect in message.defects)
    # The attachment that was cut may still open, and those after it are lost.
    return [*entries[:-1], _refused(entries[-1].name if entries else "attachment", DAMAGED)] if is_cut else entries


def _mail_parts(part: Any, folder: str) -> Iterator[Entry]:
    kind, name = part.get_content_type(), _base_name(part.get_filename() or "")
    if kind == "message/rfc822" and part.get("Content-Transfer-Encoding", "").lower() == "base64":
        import base64  # the standard forbids this encoding here, and Python's parser does not undo it

        content = base64.b64decode(part.get_payload(0).get_payload())
        yield Entry(folder + (name or "forwarded.eml"), len(content), lambda: content)
    elif part.is_multipart():
        inner = f"{folder}{name or 'forwarded.eml'}/" if kind == "message/rfc822" else folder
        for each in part.get_payload():
            yield from _mail_parts(each, inner)
    elif kind.endswith("pkcs7-mime"):
        yield _refused(
            f"{folder}message", phrase("it is encrypted or sealed; save its attachments from your mail program")
        )
    elif kind.endswith("ms-tnef"):
        yield _refused(
            f"{folder}winmail", phrase("it is in Outlook's winmail.dat form; save its attachments from Outlook")
        )
    elif name or not kind.startswith("text/") or kind == "text/rtf":
        content = part.get_payload(decode=True) or b""
        name = name or f"attachment{mimetypes.guess_extension(kind) or ''}".removesuffix(".bin")
        yield Entry(folder + name, len(content), lambda: content)


def _refused(name: str, reason: str) -> Entry:
    def read() -> bytes:
        raise UnreadableError(reason)

    return Entry(name, 0, read)


def _outlook_attachments(storage: Any, message: list[str], folder: str = "") -> Iterator[Entry]:
    def read(path: list[str]) -> bytes:
        with _faults_as_damage():
            return whole_stream(storage, path)

    below = (path for path in storage.listdir(streams=False, storages=True) if path[:-1] == message)
    for attachment in sorted(path for path in below if path[-1].startswith(_ATTACHMENT)):
        names = (
            read(path).decode(encoding, "replace").rstrip("\0")
            for tag in _NAME_TAGS
            for kind, encoding in _TEXT_TYPES.items()
            if storage.exists(path := [*attachment, f"{_PROPERTY}{tag}{kind}"])
        )
        name = folder + _base_name(next(filter(None, names), "attachment"))
        if storage.exists(path := [*attachment, _ATTACHED_BYTES]):
            yield Entry(name, storage.get_size(path), partial(read, path))
        elif storage.exists(path := [*attachment, _ATTACHED_MESSAGE]):
            yield from _outlook_attachments(storage, path, f"{name}/")
        else:
            yield _refused(name, "the e-mail holds only a link to it; save the file itself")


def _base_name(name: str) -> str:
    return re.sub(r"[/\\]", "_", name).strip()


def plain_name(name: str) -> str:
    """Return a member's name as a person would type it: accents composed, and no step out of its container."""
    text = unicodedata.normalize("NFC", name.encode(errors="replace").decode())
    steps = ("".join(filter(str.isprintable, step.replace("\xa0", " "))) for step in text.split("/"))
    return "/".join(step for step in steps if step not in ("", ".", "..")) or "attachment"
