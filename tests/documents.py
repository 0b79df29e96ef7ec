"""Small simulated Word and PDF files, written from a sketch.

A line with | is a table's row, and a blank line ends the table. In a cell, < merges with the left, ^ with the one
above, and // starts a paragraph. Text that opens with <w: is raw XML, and [[...]] parts it from plain text.
"""

import io
import re
import zipfile
from xml.sax.saxutils import escape

W = 'xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"'
LINKS = '<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">{}</Relationships>'
LINK = (
    '<Relationship Id="r1" Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/{}" Target="{}"/>'
)
OPENING = """RAPPORT D'EXPERTISE
N° de sinistre : 19-0012345     Police : AH 123 456     Date du rapport : 14 mars 2019
"""


def run(text):
    return "<w:r><w:t>" + escape(text).replace("\t", "</w:t><w:tab/><w:t>") + "</w:t></w:r>"


def paragraph(text):
    parts = re.split(r"\[\[(.*?)\]\]", text)
    return "<w:p>" + "".join(part if at % 2 else run(part) for at, part in enumerate(parts)) + "</w:p>"


def table(rows):
    xml = ""
    for index, row in enumerate(rows):
        xml += "<w:tr>"
        for at, text in enumerate(row):
            if text == "<":
                continue
            span = 1 + len(re.match("<*", "".join("<" if each == "<" else "x" for each in row[at + 1 :]))[0])
            below = rows[index + 1][at] if index + 1 < len(rows) and at < len(rows[index + 1]) else ""
            merge = "<w:vMerge/>" if text == "^" else '<w:vMerge w:val="restart"/>' if below == "^" else ""
            content = text if text.startswith("<w:") else "".join(map(paragraph, text.strip("^").split("//")))
            xml += f'<w:tc><w:tcPr><w:gridSpan w:val="{span}"/>{merge}</w:tcPr>{content}</w:tc>'
        xml += "</w:tr>"
    return f"<w:tbl>{xml}</w:tbl>"


def blocks(sketch):
    """Paragraphs as text, and tables as lists of rows."""
    found, rows = [], None
    for line in sketch.split("\n"):
        if "|" not in line:
            rows = None
            found += [line] if line else []
        elif rows is None:
            found.append(rows := [[cell.strip() for cell in line.split("|")]])
        else:
            rows.append([cell.strip() for cell in line.split("|")])
    return found


def body(sketch):
    return "".join(
        table(each) if isinstance(each, list) else each if each.startswith("<w:") else paragraph(each)
        for each in blocks(sketch)
    )


def word(sketch, header=""):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("_rels/.rels", LINKS.format(LINK.format("officeDocument", "word/document.xml")))
        archive.writestr("word/document.xml", f"<w:document {W}><w:body>{body(sketch)}</w:body></w:document>")
        archive.writestr("word/_rels/document.xml.rels", LINKS.format(LINK.format("header", "header1.xml")))
        archive.writestr("word/header1.xml", f"<w:hdr {W}>{body(header)}</w:hdr>")
    return packed.getvalue()


def pdf(sketch, *, align="RIGHT", valign="TOP", label_width=None, is_ruled=False, **options):
    from reportlab.lib.styles import getSampleStyleSheet
    from reportlab.platypus import Paragraph, SimpleDocTemplate, Spacer, Table

    style, story = getSampleStyleSheet()["Normal"], []
    for block in blocks(sketch):
        if isinstance(block, str):
            story.append(Paragraph(escape(block).replace("  ", "&nbsp;&nbsp;"), style))
            continue
        cells = [[text.strip("<^").replace("//", "\n") for text in row] for row in block]
        widths = [label_width] + [None] * (len(cells[0]) - 1)
        cells = [[Paragraph(escape(row[0]), style), *row[1:]] for row in cells] if label_width else cells
        commands = [("ALIGN", (1, 0), (-1, -1), align), ("VALIGN", (0, 0), (-1, -1), valign)]
        for y, row in enumerate(block) if is_ruled else ():
            spanned = [rank for rank in range(y + 1, len(block)) if all(r[0] == "^" for r in block[y + 1 : rank + 1])]
            commands += [("SPAN", (0, y), (0, spanned[-1]))] if spanned and row[0] != "^" else []
        commands += [("GRID", (0, 0), (-1, -1), 0.5, "grey")] * is_ruled
        story += [Spacer(0, 8), Table(cells, widths, style=commands, hAlign="LEFT"), Spacer(0, 8)]
    stream = io.BytesIO()
    SimpleDocTemplate(stream, pagesize=(900, 842), **options).build(story)
    return stream.getvalue()
