import pickle
from datetime import date

import polars as pl
import pytest

from perilkit.messages import counted, in_all, joined, listed, phrase, quoted
from perilkit.publish.grids import tabulate
from perilkit.publish.language import Presentation, money, presented, recognised, tr, translated
from perilkit.publish.report import estimate

FRENCH = Presentation("fr", "EUR", "thousands")


def plain(text):
    return text.replace("\u202f", " ").replace("\u00a0", " ").replace("’", "'")


@pytest.mark.parametrize(
    ("chosen", "amount", "price"),
    [
        (Presentation(), "-1,234,567", "12.50"),
        (Presentation("en", "EUR", "millions"), "-€1.23m", "€12.50"),
        (Presentation("en", "CHF", "thousands"), "-CHF 1,235k", "CHF 12.50"),
        (Presentation("fr"), "-1 234 567", "12,50"),
        (FRENCH, "-1 235 k€", "12,50 €"),
        (Presentation("fr", "EUR", "millions", held_in="thousands"), "-1 235 M€", "12,5 k€"),
        (Presentation("fr", "EUR", held_in="millions"), "-1 234 567 M€", "12,5 M€"),
    ],
)
def test_money_is_scaled_and_a_price_is_not(chosen, amount, price):
    with presented(chosen):
        assert (plain(money(-1_234_567)), plain(money(12.5, is_scaled=False))) == (amount, price)


def test_a_small_amount_in_millions_is_not_written_as_nothing():
    with presented(Presentation("en", None, "millions")):
        assert money(4_560) == "0.00456m"


def test_only_money_is_scaled_in_a_table():
    row = {"year": 2024, "claims": 12_345, "paid": 1_234_567.0, "mean_cost": 2345.0, "error": 0.0898, "factor": 1.05}
    frame = pl.DataFrame(row | {"day": date(2024, 3, 1), "Paid": "paid"})
    with presented(FRENCH):
        grid = tabulate(frame, money=["paid"], prices=["mean_cost"], percent=["error"], keep=["Paid"])
        cells = ["2024", "12 345", "1 235", "2 345", "9,0 %", "1,0500", "01/03/2024", "paid"]
        assert list(map(plain, grid.rows()[0])) == cells
        assert (grid.heading, grid.frame.columns[2], grid.frame.columns[-1]) == ("Montants en k€", "Règlements", "Paid")


def test_a_warning_is_english_text_that_a_report_can_write_in_french():
    warning = phrase("{place} is a copy of an earlier row{in_all}; each is counted.", place="paid", in_all=in_all(1200))
    assert warning == "paid is a copy of an earlier row (1,200 rows in all); each is counted."
    with presented(FRENCH):
        french = "paid est la copie d'une ligne précédente (1 200 lignes en tout) ; chacune est comptée."
        assert plain(translated(str(pickle.loads(pickle.dumps(warning))))) == french


def test_fragments_stay_translatable_and_users_text_stays_as_it_is():
    text = (
        "Total, 1.5 {x}: " + joined("; ", [counted(0, "row"), counted(2, "row"), quoted("yes"), listed("abc", 2)]) * 1
    )
    assert text == "Total, 1.5 {x}: 0 rows; 2 rows; 'yes'; a, b and 1 more"
    with presented(FRENCH):
        assert plain(translated(text)) == "Total, 1.5 {x}: 0 ligne ; 2 lignes ; « yes » ; a, b et 1 autre"


def test_text_that_was_stored_in_a_table_is_recognised():
    stored = "paid is a copy of an earlier row; each is counted.; 1,200 rows; something else"
    with presented(FRENCH):
        french = "paid est la copie d'une ligne précédente ; chacune est comptée. ; 1 200 lignes ; something else"
        assert plain(recognised(stored)) == french


def test_dates_are_written_out():
    assert plain(tr("Valued at {day}", day=date(2025, 3, 1))) == "Valued at 1 March 2025"
    with presented(FRENCH):
        assert plain(tr("Valued at {day}", day=date(2025, 3, 1))) == "Arrêté au 1er mars 2025"


def test_an_estimate_is_rounded_to_what_its_range_allows():
    figure = estimate("", 1_084_712.0, 907_350.0, 1_296_118.0, 0.9)
    assert (figure.text, plain(figure.remark)) == ("1,080,000", "910,000 to 1,300,000 (90% range)")


def test_a_template_that_fits_only_by_accident_is_not_used():
    with presented(FRENCH):
        assert recognised("Event losses are not in the file") == "Event losses are not in the file"
        assert recognised("Event Ciarán") == "Événement Ciarán"
