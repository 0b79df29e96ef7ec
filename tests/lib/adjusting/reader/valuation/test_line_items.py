"""The item of a line, from its label alone."""

from pathlib import Path

import pytest

from perilkit.adjusting.reader.text.vocabulary import Vocabulary, read_entries, trade_entries
from perilkit.adjusting.reader.valuation.line_items import read_line_label
from reader_cases import VOCABULARY

LANGUAGES = {"french": VOCABULARY, "english": VOCABULARY.suited_to("the report")}
SECTIONS = Path(__file__).with_name("labelled_lines.txt").read_text("utf-8").split("\n[")[1:]


@pytest.mark.parametrize("section", SECTIONS, ids=lambda section: section.partition("]")[0])
def test_a_label_gives_its_item(section):
    head, _, rows = section.partition("]\n")
    language, item = head.split()
    labels = [label.replace("→", "\t") for row in rows.splitlines() for label in row.split(" | ")]
    found = {label: read_line_label(label, LANGUAGES[language]).item for label in labels}
    assert found == dict.fromkeys(labels, item)


@pytest.mark.parametrize(
    ("language", "label"),
    [
        ("french", "Peinture et parquet"),
        ("french", "Plafond du séjour"),
        ("french", "Nettoyage des murs"),
        ("french", "Prise en charge"),
        ("french", "Gnomon sous l'escalier"),
        ("french", "Plafond WC et couloir"),
        ("french", "Plafond du vestiaire"),
        ("french", "Vitrine"),
        ("french", "Réparation de la cuve mobile"),
        ("french", "Nettoyage de la façade"),
        ("french", "Boulangerie"),
        ("english", "Integrated dishwasher"),
        ("english", "Pipe threader"),
        ("english", "Carpet"),
        ("english", "Carpet to staircase"),
        ("english", "Replaster and redecorate"),
        ("english", "Vinyl banner"),
        ("english", "Actual cash value"),
    ],
)
def test_a_label_that_could_be_of_two_items_or_none_has_none(language, label):
    assert read_line_label(label, LANGUAGES[language]).item is None


@pytest.mark.parametrize("language", LANGUAGES)
def test_no_phrase_of_the_trades_has_two_meanings(language):
    vocabulary = LANGUAGES[language].with_trades
    misread = [
        phrase
        for group, meanings in trade_entries(language).items()
        for meaning, phrases in meanings.items()
        for phrase in phrases
        if vocabulary.meanings(group, phrase) != [meaning]
    ]
    assert misread == []


def test_a_user_s_phrase_takes_over_from_a_trade_s(tmp_path):
    (tmp_path / "words.toml").write_text('[materials]\nbuilding = ["coffre-fort"]\n')
    own = Vocabulary(read_entries([tmp_path / "words.toml"]))
    assert [read_line_label("Coffre-fort Fichet", each).item for each in (VOCABULARY, own)] == ["contents", "building"]
