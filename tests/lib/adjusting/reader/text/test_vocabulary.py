from perilkit.adjusting.reader.text.vocabulary import read_entries
from reader_cases import VOCABULARY


def test_no_built_in_phrase_has_two_meanings():
    both = VOCABULARY, VOCABULARY.suited_to("the report")
    for group, meanings in read_entries().items():
        for meaning, phrases in meanings.items():
            misread = [phrase for phrase in phrases if all(v.meanings(group, phrase) != [meaning] for v in both)]
            assert (group, meaning, misread) == (group, meaning, [])
