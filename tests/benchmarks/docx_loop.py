"""The peer of extract-reports: one process that only collects each document's text and cells with python-docx."""

import sys
from pathlib import Path

import docx

count = 0
for path in sorted(Path(sys.argv[1]).rglob("*.docx")):
    document = docx.Document(path)
    text = [paragraph.text for paragraph in document.paragraphs]
    cells = [cell.text for table in document.tables for row in table.rows for cell in row.cells]
    count += bool(text or cells)
print(count)
