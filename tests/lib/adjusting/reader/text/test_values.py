from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from perilkit.adjusting.reader.text.values import amounts_in, dates_in, money_in, read_value, references_in


@pytest.mark.parametrize(
    ("text", "cents"),
    [
        *[(text, 123_456) for text in ("1 234,56 €", "1.234,56", "1234.56", "£1,234.56", "EUR 1'234.56", "1 234€56")],
        *[(text, -15_000) for text in ("-150", "(150)", "- 150,00 €", "150,00-", "–150 €", "-£150")],
        *[("1.234", 123_400), ("1 234,- €", 123_400), ("12,5", 1250), ("néant", 0), ("20 % (264,00 €)", 26_400)],
        *[("pour mémoire", None), ("PM", None), ("à chiffrer", None), ("20 %", None), ("12 m²", None)],
    ],
)
def test_amounts(text, cents):
    assert read_value(text).cents == cents


@pytest.mark.parametrize("text", ["1,234,56", "12 34,00", "14/03/2019", "1 2O0,00", "1,500 k€", "1.234.56"])
def test_what_is_not_an_amount(text):
    assert read_value(text) is None


@given(st.integers(0, 10**10), st.sampled_from([" ,", ".,", ",.", "'."]), st.sampled_from(["{} €", "€{}", "{}"]))
def test_any_amount_is_read_back(cents, marks, form):
    text = form.format(f"{cents // 100:,}".replace(",", marks[0]) + f"{marks[1]}{cents % 100:02}")
    assert read_value(text).cents == cents
    assert [found.value.cents for found in amounts_in(f"soit {text}.")] == [cents]


@given(st.dates(date(1990, 1, 1), date(2060, 1, 1)), st.sampled_from(["%d/%m/%Y", "%d.%m.%y", "%F", "%B %d, %Y"]))
def test_any_date_is_read_back(day, form):
    assert [each.day_first for each in dates_in(f"le {day.strftime(form)}.")] == [day]


@pytest.mark.parametrize("text", ["1er février 2019", "01 Fevrier 2019", "1 févr. 2019", "1st Febuary 2019"])
def test_dates_in_words(text):
    assert [each.day_first for each in dates_in(text)] == [date(2019, 2, 1)]


@settings(max_examples=300)
@given(st.text("0123456789 ,.-/()€%'erjanv٣²\n", max_size=40) | st.text(max_size=20))
def test_the_parsers_take_any_text(text):
    value = read_value(text)
    assert value is None or value.cents is None or abs(value.cents) < 10**15
    spans = [*((each.start, each.end) for each in (*amounts_in(text), *dates_in(text)))]
    assert all(0 <= start < end <= len(text) for start, end in [*spans, *(m.span() for m in references_in(text))])


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from(["12", "1 250", ",50", ".-", " ", "€", "Eur", "CHF", "k", "HT", "TTC", "inc VAT", "a"]))
)
def test_the_quick_look_for_money_misses_none(pieces):
    text = "".join(pieces)
    assert money_in(text) == [each for each in amounts_in(text) if each.value.is_money]


@pytest.mark.parametrize(
    ("text", "codes"),
    [("Policy: OF 3317 920", ["OF 3317 920"]), ("CLAIM OF 3317 920", ["3317 920"]), ("SINCE 1961", ["1961"])],
)
def test_a_word_in_capitals_is_a_part_of_a_code_only_where_it_cannot_be_a_word(text, codes):
    assert [match[0] for match in references_in(text)] == codes
