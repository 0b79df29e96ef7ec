"""Adjusters' reports, in Word or PDF, to one row a file."""

from perilkit.adjusting.reader.extraction import Extraction, extract_reports

__all__ = ["Extraction", "extract_reports"]
