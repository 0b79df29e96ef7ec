import re
from collections import defaultdict
from string import Formatter

import lxml.html
import polars as pl
import pytest
from babel.dates import get_month_names
from matplotlib.figure import Figure
from matplotlib.text import Text

from perilkit.publish.translations import entries
from report_calls import FILES, GROUPS, calls
from translations import ROOT, forms_of, missing, plain_warnings

WORD = re.compile(r"[^\W\d_]{2,}")
# What is the same in both languages: abbreviations, proper names, and the names of distributions as options spell them.
SHARED = """SHA RMSE MAE Gini GLM AEP OEP TVaR IBNR RBNS IBNyR III km Programme Verdict Stations Test Zone er
weibull makeham mbbefd gpd beta gamma floored negbin"""
# A file's name, an option with its value, an identifier, a checksum: none of them is prose.
CODE = re.compile(
    r"\S+\.(csv|docx|toml|parquet|json|model)\b|--[\w-]+( \w+)?|\w*_\w*|\b[A-Z]+\d+|[0-9a-f]{64}|\w+[:=]\S+"
)


def placeholders(forms):
    return {(name, spec) for form in forms for _, name, spec, _ in Formatter().parse(form) if name}


def test_all_marked_text_has_french():
    assert missing() == {}


def test_french_has_the_placeholders_of_its_english():
    for file, entry in entries("fr"):
        assert placeholders(forms_of(entry.string)) == placeholders(forms_of(entry.id)), (file, entry.id)


def test_the_same_english_has_one_french_unless_its_context_differs():
    french = defaultdict(set)
    for _, entry in entries("fr"):
        french[entry.context, entry.id].add(entry.string)
    assert {key: texts for key, texts in french.items() if len(texts) > 1} == {}


@pytest.fixture
def chart_texts(monkeypatch):
    """Gather the text of each chart in place of its picture."""
    texts = []
    monkeypatch.setattr(
        Figure, "savefig", lambda figure, *_, **__: texts.extend(map(Text.get_text, figure.findobj(Text)))
    )
    return texts


def page_texts(path):
    """Return a report's text, but for its list of options and the command's own log."""
    page = lxml.html.parse(str(path)).getroot().body
    (closing,) = page.find_class("closing")
    first_left_out = next(each for each in closing if "OptionValeur" in each.text_content())
    for each in [closing[1], first_left_out, *first_left_out.itersiblings()]:
        closing.remove(each)
    return list(page.itertext())


def users_words(folder):
    """Return the words of the headings and the labels of the user's files, which are never translated."""
    texts = [path.read_text() for path in folder.glob("*.toml")]
    for path in folder.glob("*.csv"):
        table = pl.read_csv(path, n_rows=5000, infer_schema=False)
        texts += [
            *table.columns,
            *(text for each in table if each.n_unique() < 30 for text in each.unique().drop_nulls()),
        ]
    return set(WORD.findall(" ".join(texts)))


@pytest.mark.parametrize(
    "group", [name if name == "treaties" else pytest.param(name, marks=pytest.mark.long) for name in GROUPS]
)
def test_a_french_report_holds_no_english(perilkit, tmp_path, chart_texts, group):
    french = " ".join(re.sub(r"\{.*?\}", " ", text) for _, entry in entries("fr") for text in forms_of(entry.string))
    known = set(WORD.findall(" ".join([french, *get_month_names(locale="fr").values(), SHARED]).lower()))
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    strange, own = {}, set()
    for name, call in calls(group):
        outcome = perilkit(*call, *["--report", f"{name}.html", "--lang", "fr", "--currency", "EUR"] * bool(name))
        assert outcome.code == 0, outcome.err
        own = (own or users_words(tmp_path)) | set(WORD.findall(" ".join(call[1:])))
        for text in [*page_texts(tmp_path / f"{name}.html"), *chart_texts] if name else ():
            prose = CODE.sub(" ", text)
            if any(word.lower() not in known and word not in own for word in WORD.findall(prose)) or re.search(
                r"\d\.\d", prose
            ):
                strange[text] = name
        chart_texts.clear()
    assert not strange, "\n".join(f"{name}: {text}" for text, name in strange.items())


def test_every_warning_is_a_phrase():
    sources = {file: file.read_text() for folder in ("lib", "cli") for file in (ROOT / folder).rglob("*.py")}
    sources = {file: source for file, source in sources.items() if re.search(r"import .*\bwarn\b|  warn,", source)}
    assert [f"{file}:{line}" for file, source in sources.items() for line in plain_warnings(source)] == []


@pytest.mark.parametrize(
    ("code", "lines"),
    [
        ("warn('Odd.')", [1]),
        ("(warn if rows else note)(f'{rows} are odd.')", [1]),
        ("text = f'{rows} are odd.'; warn(text)", [1]),
        ("warn(phrase('Odd') + ', and more.' * rows)", [1]),
        ("warn('; '.join(rows))", [1]),
        ("text = phrase('Odd'); warn(text + '.')", []),
    ],
)
def test_plain_text_in_a_warning_is_found(code, lines):
    assert plain_warnings(f"def check(rows): {code}") == lines
