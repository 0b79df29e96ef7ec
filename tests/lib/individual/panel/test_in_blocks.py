"""A book of millions of claims is read in parts and held in blocks, partly on disk, which must change nothing."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from perilkit.book.claims_book import Reader
from perilkit.book.reading import staging
from perilkit.individual import ClaimRecipe
from perilkit.individual.diagnostics.exploration import panel_table
from perilkit.individual.panel import histories
from perilkit.individual.panel.claim_periods import build_panel
from perilkit.individual.validation import earlier_panel
from perilkit.samples.claim_reserves import simulate
from perilkit.tables.forms import Kind


def panels(claims, movements):
    recipe = ClaimRecipe(states="stage")
    read = histories.read_histories(Reader(claims, movements), {"cover": Kind.CARRIED}, recipe, reserves=True)
    panel = build_panel(read, 1)
    return panel, earlier_panel(panel, 2)


@pytest.mark.parametrize("has_status", [True, False])
def test_the_panel_is_that_of_the_book_read_whole(monkeypatch, has_status):
    book = simulate(np.random.default_rng(2), claims=1500)
    movements = book["movements"].filter(pl.col("date").dt.year() < 2024).drop([] if has_status else ["status"])
    claims = book["claims"].sample(fraction=1, shuffle=True, seed=1)
    whole = panels(claims, movements)
    monkeypatch.setattr(staging, "ROWS_IN_MEMORY", 500)
    monkeypatch.setattr(staging, "ROWS_IN_A_PART", 1200)
    monkeypatch.setattr(histories, "CLAIMS_A_BLOCK", 400)
    for ours, expected in zip(panels(claims, movements), whole, strict=True):
        assert (ours.histories.as_of, ours.closure) == (expected.histories.as_of, expected.closure)
        assert_frame_equal(panel_table(ours, ["stage"]), panel_table(expected, ["stage"]))
        assert ours.histories.column("cover").equals(expected.histories.column("cover"))
        assert ours.peak_incurred == pytest.approx(expected.peak_incurred)
    assert whole[0].histories.as_of == claims["report_date"].max()


def test_some_claims_rows_offer_nothing_by_claim():
    book = simulate(np.random.default_rng(2), claims=1500)
    panel, _ = panels(book["claims"], book["movements"])
    rows = panel.rows_of(np.array([700, 3, 41]))
    taken = panel.take(rows)
    assert taken.claim[taken.is_first].tolist() == [3, 41, 700]
    assert taken.incurred_change.tolist() == panel.incurred_change[rows].tolist()
    assert not any(hasattr(taken, name) for name in ("histories", "last_rows", "latest_paid", "origin"))
