"""Running Tesseract on a cleaned picture, for its words with their places."""

from itertools import groupby
from typing import Any, NamedTuple

from perilkit.adjusting.reader.formats.programs import Program, ProgramError, Workplace
from perilkit.adjusting.reader.text.document import tidy
from perilkit.messages import phrase

TESSERACT = Program(
    phrase("Tesseract with French and English"),
    ("tesseract",),
    {
        "darwin": ("opt/homebrew/bin/tesseract", "usr/local/bin/tesseract"),
        "win32": ("Tesseract-OCR/tesseract.exe", "Programs/Tesseract-OCR/tesseract.exe"),
    },
    {
        "linux": "sudo apt install tesseract-ocr tesseract-ocr-fra",
        "darwin": "brew install tesseract tesseract-lang",
        "win32": "winget install --interactive UB-Mannheim.TesseractOCR (and tick French)",
    },
)
# One block of lines: left to itself, Tesseract would read a table column by column, and drop lone figures.
_OPTIONS = ("--psm", "6", "--dpi", "300", "-c", "tessedit_create_tsv=1", "-c", "tessedit_do_invert=0")
_WORD_LEVEL = "5"


class Word(NamedTuple):
    """A word, with its edges in pixels from the top left corner."""

    text: str
    left: int
    top: int
    right: int
    bottom: int
    confidence: float  # out of 100


def find_tesseract() -> str:
    if (program := TESSERACT.find()) is None:
        raise TESSERACT.missing()
    return program


def recognise(picture: Any, language: str, place: Workplace) -> list[list[Word]]:
    """Return a picture's words, line by line, as one of Tesseract's languages reads them."""
    picture.save(place.folder / "page.pgm")
    (table := place.folder / "words.tsv").unlink(missing_ok=True)
    # Its own threads only slow it when every core has a file.
    code = place.run([find_tesseract(), "page.pgm", "words", "-l", language, *_OPTIONS], OMP_THREAD_LIMIT="1")
    if code is None:
        raise TESSERACT.overdue()
    if code or not table.exists():
        if f"loading language '{language}'" in place.errors():
            raise TESSERACT.missing()
        raise ProgramError(phrase("Tesseract failed on it; scan it again"))
    rows = [line.split("\t") for line in table.read_text("utf-8", "replace").splitlines()]
    rows = [row for row in rows if row[0] == _WORD_LEVEL and tidy(row[-1]).strip()]
    return [[_word(row) for row in line] for _, line in groupby(rows, lambda row: row[1:5])]


def _word(row: list[str]) -> Word:
    left, top, width, height = map(int, row[6:10])
    return Word(tidy(row[-1]).strip(), left, top, left + width, top + height, float(row[10]))
