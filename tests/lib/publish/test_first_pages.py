"""What a reader who stops at the first page is told."""

from datetime import date

import lxml.html
import openpyxl
import pytest
from matplotlib.figure import Figure

from perilkit.messages import listed, phrase
from perilkit.publish.cautions import fact_of
from perilkit.publish.events.projection import _budget_in_words
from perilkit.publish.language import Presentation, date_text, presented, translated
from perilkit.publish.models.charts import level_name
from perilkit.publish.report import Provenance, Report, estimate, write_report
from perilkit.publish.treaties.terms import layer_label
from perilkit.trace import Input, Step
from perilkit.treaties import read_programme

IN_FRENCH = Presentation("fr", "EUR", "thousands")


def plain(text):
    return " ".join(text.split())


@pytest.fixture
def first_page(perilkit, tmp_path, monkeypatch):
    def run(*call):
        with monkeypatch.context() as patch:
            patch.setattr(Figure, "savefig", lambda *_, **__: None)  # only the text is read
            done = perilkit(*call, "--report", "r.html", "--currency", "EUR")
        assert (tmp_path / "r.html").exists(), done.err
        return plain(" ".join(lxml.html.parse(str(tmp_path / "r.html")).getroot().body.itertext()))

    return run


@pytest.mark.parametrize(
    ("warning", "fact"),
    [
        ("3 claims are left out (see --match window).", "3 claims are left out."),
        ("Fire: less than is incurred; see floor_at_incurred.", "Fire: less than is incurred."),
        ("No factor; give --factors (likewise in 2 more of 5).", "No factor (likewise in 2 more of 5)."),
        ("It never varies; it means nothing, so give --credibility.", "It never varies; it means nothing."),
        ("Rows are added up. If they are views, give --view.", "Rows are added up."),
        ("--as-of hides rows; amounts stay.", "The as-of date hides rows; amounts stay."),
        ("a--b.csv is odd; rows of x--y are kept.", "a--b.csv is odd; rows of x--y are kept."),
    ],
)
def test_a_warning_keeps_its_fact_and_loses_its_option(warning, fact):
    assert fact_of(warning) == fact


def test_the_first_page_has_this_run_s_warnings_once_and_the_annex_has_all():
    total = "a.csv, row 9: left out as a total (--keep-totals reads it as data)."
    steps = [
        (Input("old.csv", "1"), Step("perilkit event-project", {}, [Input("older.csv", "3")], ["Of last week."])),
        (Input("new.csv", "2"), Step("perilkit sql", {}, [], ["Twice; see --x.", "Upstream."])),
        (Input("older.csv", "3"), Step("perilkit sql", {}, [], ["Behind last week."])),
    ]
    inputs = [("old.csv", "1"), ("new.csv", "2")]
    made = Provenance("perilkit", {"--previous": "old.csv"}, inputs, [], [total, "Twice; see --x."], steps=steps)
    assert made.cautions() == ["Warning: Twice.", "Warning: Upstream."]
    annex = " ".join(block for block in made.section().blocks if isinstance(block, str))
    assert all(text in annex for text in (total, "Twice; see --x.", "Of last week.", "Behind last week."))


@pytest.mark.parametrize(("subtitle", "dates"), [("From gusts", 1), ("Closed at 1 March 2024", 0)])
def test_a_page_without_a_date_gets_the_run_s(subtitle, dates, tmp_path):
    write_report(Report("Title", subtitle, []), Provenance("perilkit", {}, [], []), tmp_path / "r.html")
    assert (tmp_path / "r.html").read_text().count(f"Produced on {date_text(date.today())}") == dates


@pytest.mark.parametrize(
    ("used", "figures"), [(1_484_000, ("280 k€", "1 480 k€", "1 200 k€")), (1_203_000, ("de 3 k€", "1 203 k€"))]
)
def test_an_overrun_is_the_difference_of_the_figures_beside_it(used, figures):
    with presented(IN_FRENCH):
        text = plain(_budget_in_words({"year": 2025, "used": used, "budget": 1.2e6, "left": 1.2e6 - used}))
    assert all(each in text for each in (*figures, "avant réassurance"))


def test_french_wording():
    layers = read_programme({"layer": [{"cover": "8000 xs 2000"}, {"cover": "9000 xs 10000", "name": "Top"}]}).layers
    with presented(Presentation("fr", "EUR", "millions", "thousands")):
        assert [plain(layer_label(layer)) for layer in layers] == ["8 M€ xs 2 M€", "Top"]
        assert [level_name(each) for each in ("< 3", "[3, 5.5)", ">= 5.5")] == [
            "moins de 3",
            "de 3 à moins de 5,5",
            "5,5 et plus",
        ]
        assert [translated(listed(names, 1)) for names in ("ab", "abc")] == ["a et 1 autre", "a et 2 autres"]
        assert "800" not in estimate(phrase("Net cost"), 800, 800, 800, 0.9).remark


def test_a_renewal_states_its_source_its_layers_and_its_sampling_error(first_page, write):
    # Of 2,000 years the 10th largest is the 200-year loss. A binomial (2000, 0.005) has 5 and 15 as its 5% and 95%
    # quantiles, so the range runs from the 16th largest to the 5th.
    write("year,loss\n" + "".join(f"{year},{year}\n" for year in range(1, 2001)), "years.csv")
    text = first_page("reinsure", "years.csv", "--layer", "500 xs 1000")
    assert all(each in text for each in ("those of years.csv", "Its cover: €500 xs €1,000", "€1,985 to €1,996"))
    assert "simulated" not in text


def test_a_tariff_s_impact_states_its_cap_and_its_total(first_page, write):
    write(
        "factor,level,from,to,relativity\nbase,,,,100\nlarge_loss_load,,,,1\nzone,a,,,0.5\nzone,b,,,1\nzone,c,,,1.5\n",
        "rates.csv",
    )
    write("zone,premium,cost\na,100,30\nb,100,60\nc,100,90\n", "book.csv")
    text = first_page(
        "predict", "rates.csv", "book.csv", "--current", "premium", "--actual", "cost", "--max-change", 0.1
    )
    assert "more than 10%, and this cap holds 2 of the 3 policies" in text
    assert "Total 3 3 300.0 300.0 0.0% 180.0 60.0% 60.0%" in text


def test_a_close_gives_each_segment_s_release_and_ties_its_change_to_the_chart(perilkit, first_page, write, tmp_path):
    # In a, 2022 goes from 150 to 160, and 2023 from 100 x 1.5 to 140 x 160 / 150 = 149.33. Segment b is three times a.
    cells = [(2022, 12, 100), (2022, 24, 150), (2023, 12, 100), (2022, 36, 160), (2023, 24, 140), (2024, 12, 100)]
    for name, known in (("old.csv", cells[:3]), ("new.csv", cells)):
        rows = [f"{line},{year},{age},{paid * n}\n" for line, n in (("a", 1), ("b", 3)) for year, age, paid in known]
        write("segment,origin,age,paid\n" + "".join(rows), name)
    write("[[origin]]\nweights = { paid = 1 }\nhandling_rate = 0.1\nreason = 'Why.'\n", "s.toml")
    saved = perilkit("close", "old.csv", "--by", "segment", "--selections", "s.toml", "--save", "old.json")
    assert (tmp_path / "old.json").exists(), saved.err
    call = ("close", "new.csv", "--by", "segment", "--selections", "s.toml", "--previous", "old.json")
    text = first_page(*call)
    assert "a 50.0 50.0 9.3 -9.3 b 150.0 150.0 28.0 -28.0" in text
    # Unpaid claims go from 200 to 4 x (9.33 + 54.67) = 256.
    assert all(each in text for each in ("on the €220 booked", "+€56 is in unpaid claims, and +€5.60 in handling"))
    assert "handling costs of 10%" in text
    perilkit(*call, "--report", "r.xlsx")
    assert openpyxl.load_workbook(tmp_path / "r.xlsx").sheetnames[:2] == ["Summary", "Workings"]
