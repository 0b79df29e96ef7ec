import openpyxl
import pytest

LEDGER = """claim_id;loss_date;date;{paid}{more}
A;2022-03-01;2022-06-01;1500000{cell}
B;2023-03-01;2023-06-01;734567{cell}
"""


@pytest.fixture
def report(perilkit, write, tmp_path):
    def page(*options, paid="paid", currency=None):
        write(LEDGER.format(paid=paid, more=";devise" * bool(currency), cell=f";{currency}" * bool(currency)))
        outcome = perilkit("triangle", "input.csv", "--report", "r.html", *options)
        assert outcome.code == 0, outcome.err
        return (tmp_path / "r.html").read_text().replace("\u00a0", " ").replace("\u202f", " ")

    return page


def test_the_environment_sets_the_wording_and_an_option_overrides_it(report, monkeypatch):
    for name, value in {"LANG": "fr", "CURRENCY": "€", "AMOUNTS_IN": "thousands"}.items():
        monkeypatch.setenv(f"PERILKIT_{name}", value)
    assert "<b>2 235 k€</b>" in report()
    assert "<b>£2.23m</b>" in report("--lang", "en", "--currency", "gbp", "--amounts-in", "millions")


def test_tables_do_not_depend_on_the_wording(perilkit, report, monkeypatch):
    report()
    plain = perilkit("triangle", "input.csv").data
    assert (
        perilkit("triangle", "input.csv", "--report", "r.html", "--lang", "fr", "--amounts-in", "millions").data
        == plain
    )
    monkeypatch.setenv("PERILKIT_LANG", "klingon")
    assert perilkit("triangle", "input.csv").data == plain
    assert perilkit("triangle", "input.csv", "--report", "r.html").refused(2, "PERILKIT_LANG", "en, fr")


def test_an_option_that_would_do_nothing_or_name_no_currency_is_refused(perilkit):
    assert perilkit("triangle", "absent.csv", "--amounts-in", "thousands").refused(2, "add --report")
    assert perilkit("triangle", "absent.csv", "--report", "r.html", "--currency", "francs").refused(2, "EUR")


@pytest.mark.parametrize("book", [{"currency": "GBP"}, {"paid": "paid (£)"}])
def test_the_books_own_currency_is_used_and_is_not_relabelled_in_silence(report, monkeypatch, book):
    monkeypatch.setenv("PERILKIT_CURRENCY", "EUR")
    assert "<b>£2,234,567</b>" in report(**book)
    page = report("--currency", "EUR", "--lang", "fr", **book)
    assert page.index("les fichiers indiquent GBP") < page.index("<table")


def test_a_triangle_of_counts_is_not_money(report):
    page = report("--count", "--currency", "EUR", "--amounts-in", "thousands")
    assert ("<b>2</b>" in page, "€" in page) == (True, False)


@pytest.mark.parametrize("name", ["r.html", "r.docx", "r.xlsx"])
def test_a_french_report_can_be_written_again_and_excel_holds_whole_amounts(perilkit, report, tmp_path, name):
    report()
    for _ in range(2):
        assert (
            perilkit("triangle", "input.csv", "--report", name, "--lang", "fr", "--amounts-in", "thousands").code == 0
        )
    if name == "r.xlsx":
        book = openpyxl.load_workbook(tmp_path / name)
        assert (2_234_567, "#,##0,") in [(cell.value, cell.number_format) for row in book["Synthèse"] for cell in row]
        assert "cumulative" in [cell.value for cell in book["triangle"][1]]


def test_a_report_of_an_earlier_release_is_replaced(report, write):
    write("<html><h2>How this was produced</h2></html>", "r.html")
    assert "Development triangles" in report()
