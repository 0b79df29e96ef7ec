import re

import polars as pl
from hypothesis import given
from hypothesis import strategies as st

from perilkit.tables.keys import normalised_key, rough_key

# Plain keys are changed as one text, and those with accents or line breaks one by one.
KEYS = st.one_of(st.lists(st.none() | st.text(letters, max_size=5)) for letters in ("aB01-., ", "aB01-.,é\xa0\n"))


def by_hand(key):
    return re.sub("[-. \xa0]", "", re.sub(r"\A(\d+)[.,]0\Z", r"\1", key).upper())


@given(KEYS)
def test_keys_are_normalised_as_each_would_be_alone(keys):
    found = normalised_key(pl.Series(keys, dtype=pl.String))
    assert [key or None for key in found] == [by_hand(key or "") or None for key in keys]


@given(KEYS, st.sampled_from(["normalised", "ignore-zeros"]))
def test_a_key_has_the_same_rough_key_once_normalised_so_its_spellings_meet_in_one_part(keys, rule):
    written = pl.Series(keys, dtype=pl.String)
    assert rough_key(written).to_list() == rough_key(normalised_key(written, rule)).to_list()
