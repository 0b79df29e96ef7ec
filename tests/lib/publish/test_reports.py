import hashlib
import re
from datetime import datetime

import docx
import openpyxl
import polars as pl
import pytest
from pytest import approx

from triangles import RAA, long

HOSTILE = ["=1+1", "<script>alert(1)</script>", "$\\frac$ \x01", "<r>&</r>"]


@pytest.fixture
def raa(write):
    return write(long(RAA).write_csv())


def test_html_leads_with_the_answer_and_stands_alone(perilkit, raa, tmp_path):
    assert perilkit("chainladder", raa, "--report", "r.html").table.height == 10
    page = (tmp_path / "r.html").read_text()
    parts = ["52,135", "Reserves by origin", "Development curves", "Link ratios", "Residuals", "--last-sigma"]
    places = [page.index(part) for part in [*parts, hashlib.sha256(raa.read_bytes()).hexdigest()]]
    assert places == sorted(places)
    assert set(re.findall(r'(?:src|href)="(.{10})', page)) == {"data:image"}


def test_word(perilkit, raa, tmp_path):
    perilkit("chainladder", raa, "--report", "r.docx")
    document = docx.Document(tmp_path / "r.docx")
    assert "The reserve is 52,135" in "".join(paragraph.text for paragraph in document.paragraphs[:5])
    assert [cell.text for cell in document.tables[1].rows[-1].cells][:5] == [
        "Total",
        "160,987",
        "213,122",
        "52,135",
        "26,909",
    ]
    assert len(document.inline_shapes) == 5


def test_excel_has_real_numbers_and_dates(perilkit, raa, tmp_path):
    perilkit("chainladder", raa, "--report", "r.xlsx")
    book = openpyxl.load_workbook(tmp_path / "r.xlsx")
    assert (book["totals"]["D2"].value, book["totals"]["D2"].number_format) == (approx(52135.228), "#,##0")
    assert book["cashflows"]["C2"].value == datetime(2011, 12, 31)
    assert (book.sheetnames[0], book.sheetnames[-1]) == ("Summary", "Run")


def test_users_text_stays_text(perilkit, write, tmp_path):
    path = write(pl.concat(long([[1, 2], [2]], line=name) for name in HOSTILE).write_csv())
    for extension in ("html", "docx", "xlsx"):
        assert perilkit("chainladder", path, "--by", "line", "--report", f"r.{extension}", "-o", "t.xlsx").code == 0
    page = (tmp_path / "r.html").read_text()
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert HOSTILE[1] in [paragraph.text for paragraph in docx.Document(tmp_path / "r.docx").paragraphs]
    for name in ("r.xlsx", "t.xlsx"):
        cells = [cell for sheet in openpyxl.load_workbook(tmp_path / name) for row in sheet.iter_rows() for cell in row]
        assert not [cell for cell in cells if cell.data_type == "f" and any(text in cell.value for text in HOSTILE)]
        assert {HOSTILE[0], HOSTILE[3]} <= {cell.value for cell in cells}


def test_a_total_that_leaves_out_a_segment_says_so(perilkit, write, tmp_path):
    path = write(pl.concat([long(RAA, line="a"), long([[5]], 2010, line="b")]).write_csv())
    perilkit("chainladder", path, "--by", "line", "--report", "r.html")
    assert "leaves out 1 segment of 2" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize("extension", ["html", "docx", "xlsx"])
def test_triangle_and_join_have_reports(perilkit, book, tmp_path, extension):
    assert perilkit("triangle", book / "payments.csv", "--grain", "quarter", "--report", f"t.{extension}").code == 0
    assert (
        perilkit("join", book / "claims.csv", "--movements", book / "payments.csv", "--report", f"j.{extension}").code
        == 0
    )
    if extension == "html":
        assert f"{pl.read_csv(book / 'payments.csv')['paid'].sum():,.0f}" in (tmp_path / "t.html").read_text()
        assert "no movement" in (tmp_path / "j.html").read_text()
    assert (tmp_path / f"j.{extension}").stat().st_size > 10_000
