from collections import defaultdict
from string import Formatter

from perilkit.publish.translations import entries
from translations import forms_of, missing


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
