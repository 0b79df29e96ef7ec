import io
import re
from pathlib import Path

import docx
import matplotlib
import openpyxl
import polars as pl
import pytest

from perilkit.publish.formats import excel, word
from perilkit.publish.formats.column_widths import MARGIN
from perilkit.publish.grids import tabulate
from perilkit.publish.report import Grid, Provenance, Report, Section, beyond_their_range, write_report
from perilkit.publish.reserving.reports import chain_ladder_report, triangle_report
from perilkit.reserving import build_triangle, chain_ladder
from triangles import RAA, long

WIDE = pl.DataFrame(
    {"Origin": ["2015"], **{f"Amount {n}": [-123_456_789.0 - n] for n in range(14)}, "Why": ["a long remark " * 9]}
)


def rendered(writer):
    return io.BytesIO(writer.render(Report("Title", "", [Grid(WIDE)]), Section("End", [])))


def grids(report):
    return [block for section in report.sections for block in section.blocks if isinstance(block, Grid)]


def test_word_loses_no_column_and_breaks_no_figure():
    # Adobe's measures, which Arial shares.
    metrics = (Path(matplotlib.get_data_path()) / "fonts/pdfcorefonts/Helvetica-Bold.afm").read_text()
    font = {chr(int(code)): int(width) for code, width in re.findall(r"^C (\d+) ; WX (\d+)", metrics, re.M)}
    tables = docx.Document(rendered(word)).tables
    assert {table.cell(0, 0).text for table in tables} == {"Origin"}
    assert [cell.text for table in tables for cell in table.rows[0].cells[1:]] == WIDE.columns[1:]
    for table in tables:
        assert sum(column.width.cm for column in table.columns) == pytest.approx(17, abs=0.05)
        for cell in (cell for row in table.rows for cell in row.cells):
            widest = max(sum(map(font.get, text)) for text in cell.text.split()) / 1000
            assert widest * cell.paragraphs[0].runs[0].font.size.pt + 2 * MARGIN <= cell.width.pt


def test_excel_widens_every_column_so_that_none_shows_hashes():
    sheet = openpyxl.load_workbook(rendered(excel))["Summary"]
    widths = {n: each.width for each in sheet.column_dimensions.values() for n in range(each.min, each.max + 1)}
    assert all(widths.get(n, 0) > len("-123,456,789") for n in range(2, 16))


def test_headings_spell_the_trades_terms():
    frame = pl.DataFrame(schema=["event_id", "zone_rmse", "net_tvar_995", "std_error", "ibnyr", "my_id"])
    expected = ["Event ID", "Zone RMSE", "Net TVaR 99.5%", "Standard error", "IBNyR", "my_id"]
    assert tabulate(frame, keep=["my_id"]).frame.columns == expected


def test_warnings_are_announced_under_the_answer(tmp_path):
    provenance = Provenance("perilkit", {}, [], ["A note."], ["Rows were left out."])
    write_report(Report("Title", "", ["The answer.", "More."]), provenance, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    places = [page.index(part) for part in ("The answer.", "More.", "Warning: Rows were", "How this", "<p>A note.")]
    assert places == sorted(places)


def test_the_triangle_report_has_every_age():
    days = [f"{year}-06-30" for year in range(2010, 2023)]
    triangle = build_triangle(pl.DataFrame({"loss_date": "2010-01-01", "date": days, "paid": 1.0}))
    first, second = (grid.frame for grid in grids(triangle_report(triangle)))
    assert first.row(0)[1:] + second.row(0)[1:] == tuple(range(1, 14))
    assert second.height == 3


def test_the_reserves_report_states_the_factors():
    report = chain_ladder_report(chain_ladder(long(RAA), interval="none"), "none", 0.9)
    factors = next(grid.frame for grid in grids(report) if "Factor" in grid.frame.columns)
    assert factors["Factor"].round(3).to_list()[:3] == [2.999, 1.624, 1.271]  # Mack (1994)


def test_a_reserve_outside_its_range_is_explained():
    origins = pl.DataFrame({"origin": ["2015", "2016"], "reserve": [9.0, 5.0], "low": 0.0, "high": [0.0, 8.0]})
    assert beyond_their_range(origins).startswith("In 2015, a reserve lies outside")
    assert beyond_their_range(origins.tail(1)) == ""
