"""Opening a file as a document, whatever its name says, or explaining why it cannot be read."""

import stat
from pathlib import Path

from perilkit.adjusting.reader.formats.office.conversion import as_docx
from perilkit.adjusting.reader.formats.pdf.pages import read_pdf
from perilkit.adjusting.reader.formats.scans.pictures import is_picture
from perilkit.adjusting.reader.formats.scans.recognition import read_scanned_pages
from perilkit.adjusting.reader.formats.word.package import read_word
from perilkit.adjusting.reader.text.document import Document, UnreadableError
from perilkit.messages import phrase
from perilkit.tables.limits import limit, stated

_FEWEST_LETTERS = 20
_PDF_SIGNATURE_WITHIN = 1024  # bytes
_OPENING_ROWS = 50  # in which a readable document has some text


def content_of(source: Path | bytes) -> bytes:
    """Return a file's bytes, if it is an ordinary file within the limit on size."""
    if isinstance(source, bytes):
        return source
    try:
        status = source.stat()
        if status.st_size > limit("PERILKIT_MAX_FILE_BYTES"):
            raise UnreadableError(
                phrase("it has too many bytes ({own_limit})", own_limit=stated("PERILKIT_MAX_FILE_BYTES"))
            )
        if not stat.S_ISREG(status.st_mode):
            raise UnreadableError(phrase("it is not an ordinary file; save the report to one"))
        return source.read_bytes()
    except OSError as error:
        raise unopened(error) from error


def unopened(error: OSError) -> UnreadableError:
    return UnreadableError(
        phrase("it cannot be opened ({cause}); check the file and its permissions", cause=error.strerror)
    )


def open_document(content: bytes) -> Document:
    """Read a document in any format, told by its first bytes, or raise UnreadableError."""
    (converted,) = as_docx([content])
    if isinstance(converted, UnreadableError):
        raise converted
    if converted.startswith(b"PK"):
        document = read_word(converted)
    elif is_picture(content):
        document = read_scanned_pages(content)
    elif b"%PDF-" in content[:_PDF_SIGNATURE_WITHIN]:
        document = read_pdf(content)
    else:
        raise UnreadableError(
            phrase("it is neither a Word document nor a PDF; save it as .docx")
            if content
            else phrase("it is empty; save it as .docx")
        )
    causes = [doubt.text for doubt in (*document.doubts, *document.unread_pages) if doubt.subject == "document"]
    causes += [phrase("it is scanned or photographed, and no text was found in it")] * document.has_pictures
    if causes and sum(len(row.text) for row in document.body[:_OPENING_ROWS]) < _FEWEST_LETTERS:
        raise UnreadableError(causes[0])
    return document
