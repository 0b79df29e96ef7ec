"""Adjusters' reports, in Word or PDF, to one row a file.

extraction  `extract_reports`, which runs these steps over many files
finding     the documents in the folders given, and in their zip folders and e-mails
cache       the readings of files that have not changed
tasks       a worker's share of the documents, fetched and converted
reading     one file to its row and lines, by way of the folders below
overrides   a person's corrections, and each file's status
result      `Extraction`, and the columns of its tables

text/       a document as rows of cells, the values written in them, and the vocabulary
formats/    Word, PDF, scans and other formats to such a document
fields/     its title, references, dates and description of the risk
valuation/  its lines of damage, checked against its totals
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from perilkit.adjusting.reader.extraction import extract_reports
    from perilkit.adjusting.reader.result import Extraction

__all__ = ["Extraction", "extract_reports"]


def __getattr__(name: str) -> Any:
    """Import a public name on demand, since the workers that read the files must not load polars."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from perilkit.adjusting.reader import extraction, result

    return getattr(result if name == "Extraction" else extraction, name)
