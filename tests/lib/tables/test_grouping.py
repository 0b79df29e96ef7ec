from collections import Counter

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from perilkit.tables.grouping import first_rows, matching_rows, sum_by

KEYS = st.lists(st.sampled_from([None, "", "C1", "c1", "C2", "a claim's long number, 1", "a claim's long number, 2"]))


@pytest.mark.parametrize("kind", [pl.Int64, pl.String])
def test_the_first_row_of_each_value_is_found_although_many_share_a_slot(kind):
    values = (np.random.default_rng(1).integers(0, 20_000, 30_000) << 32).tolist()
    seen = {}
    expected = [seen.setdefault(value, row) for row, value in enumerate(values)]
    assert first_rows(pl.Series(values).cast(kind)).tolist() == expected


@given(KEYS, KEYS)
def test_matching_rows_are_those_of_a_double_loop(ours, theirs):
    expected = [(i, j) for i, a in enumerate(ours) for j, b in enumerate(theirs) if a == b and a is not None]
    assert (
        list(zip(*matching_rows(pl.Series(ours, dtype=pl.String), pl.Series(theirs, dtype=pl.String)), strict=True))
        == expected
    )


@given(st.lists(st.tuples(st.integers(-1, 1), st.integers(5, 7), st.integers(-9, 9))), st.sampled_from([1, 1000]))
def test_sums_equal_those_of_a_counter_whether_keys_are_close_or_far_apart(rows, spacing):
    expected = Counter()
    for first, second, amount in rows:
        expected[first * spacing, second] += amount
    first, second, amounts = np.array(rows, np.int32).reshape(-1, 3).T
    keys, [sums] = sum_by([first * spacing, second], [1.0 * amounts])
    assert list(zip(zip(*keys, strict=True), sums, strict=True)) == sorted(expected.items())
