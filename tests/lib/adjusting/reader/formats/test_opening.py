import io
import zipfile

import pytest

from documents import pdf, word
from perilkit.adjusting.reader.extraction import document_text
from perilkit.adjusting.reader.formats.opening import open_document
from reader_cases import PLAIN, read


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("pandoc_sdt_elements.docx", ["col1 content\tBody copy\tcol3 content"]),
        ("pandoc_track_changes_insertion.docx", ["This is a text with two exciting insertions."]),
        ("pandoc_track_changes_deletion.docx", ["This is a text with a deletion."]),
        ("pandoc_table_header_rowspan.docx", ["A\tB\tC\tD\tE\tF", "G\tH\tI"]),
        ("docx2python_merged_cells.docx", ["0-0\t0-12\t0-3", "2-1\t2-2\t2-3", "3-0\t34-123"]),
        ("docx2python_example.docx", ["First footnote", "Second endnote"]),
        ("devis.docx", ["{{client_name}}", "{{entreprise}}"]),
    ],
)
def test_public_documents_give_their_stated_text_once(shared, name, lines):
    text = document_text([shared(f"data/documents/{name}")]).collect()["text"].to_list()
    assert [text.count(line) for line in lines] == [1] * len(lines)


@pytest.mark.parametrize(
    "name",
    [
        *("docx2python_checked_boxes", "docx2python_example", "docx2python_nested_paragraphs", "docx2python_strict"),
        *("python-docx_hdr-header-footer", "python-docx_tbl-cell-access"),
    ],
)
def test_no_word_of_a_public_document_is_lost_or_doubled(shared, name):
    from lxml import etree

    path = shared(f"data/documents/{name}.docx")
    tree = etree.fromstring(zipfile.ZipFile(path).read("word/document.xml"))
    unprinted = "local-name()='Fallback' or */*[local-name()='showingPlcHdr']"
    stored = tree.xpath(f"//*[local-name()='t'][not(ancestor::*[{unprinted}])]/text()")
    rows = [row for row in open_document(path.read_bytes()).body if "note" not in row.place]
    letters = [c for row in rows for c in row.text if c.isalnum()]
    dropdowns = tree.xpath("//*[local-name()='ddList']")
    expected = sorted(c for c in "".join(stored) if c.isalnum())
    assert len(letters) >= len(expected) if dropdowns else sorted(letters) == expected


def with_document(xml):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("word/document.xml", xml)
    return packed.getvalue()


def scanned():
    from PIL import Image

    stream = io.BytesIO()
    Image.new("L", (60, 80), 255).save(stream, "PDF")
    return stream.getvalue()


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: b"", "empty"),
        (lambda: word(PLAIN)[:300], "damaged"),
        (lambda: b"\xd0\xcf\x11\xe0" + bytes(600), "damaged"),
        (lambda: b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"), "encrypted"),
        (lambda: pdf(PLAIN, encrypt="secret"), "encrypted"),
        (scanned, "scanned"),
        (lambda: with_document(bytes(25_000_000)), "PERILKIT_MAX_DOCUMENT_BYTES"),
        (lambda: with_document("<a>" * 5000 + "</a>" * 5000), "damaged"),
    ],
)
def test_an_unreadable_file_is_an_error_row(make, reason):
    row = read(make())
    assert row["status"] == "error"
    assert reason in row["reason"]


def test_an_entity_is_not_expanded(tmp_path):
    (tmp_path / "other.txt").write_text("elsewhere")
    entity = f'<!DOCTYPE d [<!ENTITY e SYSTEM "{(tmp_path / "other.txt").as_uri()}">]>'
    document = open_document(with_document(f"{entity}<document><p><r><t>here &e;</t></r></p></document>"))
    assert [row.text for row in document.body] == ["here"]
