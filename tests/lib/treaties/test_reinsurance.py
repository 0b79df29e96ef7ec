from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from perilkit import DataError, UsageError
from perilkit.treaties import read_programme, reinsure, tower

FIXTURES = Path(__file__).parents[2] / "fixtures/treaties"


def one_year(*losses):
    return pl.DataFrame({"year": 1, "event": range(1, len(losses) + 1), "loss": losses})


def through(losses, *layers, **whole):
    return reinsure(losses, read_programme({"layer": list(layers), **whole}))


def ceded(result):
    return result.losses.collect()["ceded"].to_list()


@pytest.fixture
def examples(shared):
    return pl.read_csv(shared("methods/tables/wind_reinsurance_examples.csv"))


def test_a_stop_loss_is_measured_on_the_premium_that_a_quota_share_leaves(examples):
    layers = {"type": "stop-loss", "cover": "unlimited xs 200%"}, {"type": "quota-share", "share": 0.5}
    result = through(one_year(10), *layers, subject_premium=1)
    expected = examples.filter(case="qs_then_sl")["ceded_recomputed_meur"]
    assert result.layers["expected_ceded"].to_list() == expected.reverse().to_list()
    assert result.losses.collect()["net"].to_list() == [1]


def test_a_quota_share_of_one_line_takes_that_lines_premium():
    losses = one_year(60, 50).with_columns(line=pl.Series(["home", "motor"]))
    layers = {"type": "quota-share", "share": 0.5, "lines": ["home"]}, {"type": "stop-loss", "cover": "50% xs 100%"}
    prices = through(losses, *layers, subject_premium={"home": 80, "motor": 20}).layers
    assert prices.select("expected_ceded", "premium").rows() == [(30, 40), (20, None)]


@pytest.mark.parametrize("case", ["two_events", "reinstated"])
def test_the_published_two_storms(examples, case):
    rows = examples.filter(case=case)
    layers = [{"cover": cover, "events": [int(event)]} for event, cover in rows.select("event", "cover").rows()]
    result = through(one_year(140, 130), *layers)
    assert result.layers["expected_ceded"].to_list() == rows["ceded_recomputed_meur"].to_list()
    if case == "reinstated":
        result = reinsure(one_year(140, 130), tower(["20 XS 35", "95 XS 55"], reinstatements=1))
    assert ceded(result) == {"two_events": [105, 110], "reinstated": [105, 95]}[case]


def test_the_annual_clauses_example(shared):
    rows = pl.read_csv(shared("methods/tables/wind_layer_clauses_example.csv"))
    layer = tower(["30 xs 50"], annual_deductible=5, reinstatements=1, premium=6)
    ours = reinsure(one_year(*rows["gross"]), layer).losses.collect()
    assert ours["ceded"].to_list() == rows["recovery"].to_list()
    assert ours["reinstatement_premium"].to_list() == rows["reinstatement_premium"].to_list()


def test_reinstatements_run_out_and_start_afresh_next_year():
    losses = pl.DataFrame({"year": [2, 1, 1, 1], "loss": [30, 25, 18, 30]})
    result = reinsure(losses, tower(["10 xs 10"], reinstatements=1, premium=3))
    assert result.losses.collect().select("ceded", "reinstatement_premium").rows() == [(10, 3), (10, 3), (8, 0), (2, 0)]
    price = result.layers.row(0, named=True)
    assert (price["pure_premium"], price["exhaustion_probability"], price["result"]) == (7.5, 0.5, 9)


def test_dates_order_the_events_and_the_rows_keep_their_place():
    losses = pl.DataFrame({"date": ["2020-12-01", "2020-01-05", "2020-06-01"], "cost": [30, 25, 18], "code": "01"})
    ours = reinsure(losses, tower(["10 xs 10"], reinstatements=1)).losses.collect()
    assert ours.columns == ["year", "date", "loss", "code", "ceded", "net"]
    assert ours.select("code", "ceded").rows() == [("01", 2), ("01", 10), ("01", 8)]


def test_a_tower_sees_one_loss_unless_a_layer_inures():
    assert ceded(through(one_year(35), {"cover": "10 xs 10"}, {"cover": "20 xs 20"})) == [25]
    inuring = {"cover": "10 xs 10", "priority": 1}, {"cover": "20 xs 20", "priority": 2}
    assert ceded(through(one_year(35), *inuring)) == [15]


def test_only_an_event_that_reaches_its_layers_takes_a_rank():
    layers = {"cover": "20 xs 35", "events": [1]}, {"cover": "45 xs 10", "from_event": 2}
    assert ceded(through(one_year(20, 40, 5, 20, 30), *layers)) == [0, 5, 0, 10, 20]
    assert ceded(through(one_year(5, 40, 5, 20, 30), {"cover": "45 xs 10", "events": [2]})) == [0, 0, 0, 10, 0]


def test_recurring_amounts_reach_only_quota_shares_and_stop_losses():
    losses = one_year(30, 100).with_columns(recurring=pl.Series([False, True]))
    assert ceded(through(losses, {"cover": "50 xs 10"})) == [20, 0]
    assert ceded(through(losses, {"type": "quota-share", "share": 0.5, "event_limit": 10})) == [10, 50]
    assert ceded(through(losses, {"type": "stop-loss", "cover": "13 xs 100"})) == pytest.approx([3, 10])


@pytest.mark.parametrize("case", ["CX30_100", "CX31_104", "CX32_108", "CX36_124"])
def test_the_cat_xl_cases_of_oasis(shared, case):
    folder = shared(f"data/elt/oasis_cat_xl/{case}")
    terms, theirs = pl.read_csv(folder / "ri_info.csv").row(0, named=True), pl.read_csv(folder / "loc_summary.csv")
    scope = [
        place
        for account, location in pl.read_csv(folder / "ri_scope.csv").select("AccNumber", "LocNumber").rows()
        for place in ([location] if location else theirs.filter(accnumber=account)["locnumber"])
    ]
    layer = {"cover": f"{terms['OccLimit'] or 'unlimited'} xs {terms['OccAttachment']}", "lines": scope}
    layer |= {"share": terms["CededPercent"], "placed": terms["PlacedPercent"]}
    ours = through(theirs.select(year=1, event=1, loss="loss_il", line="locnumber"), layer).losses.collect()
    assert ours["net"].to_list() == pytest.approx(theirs["loss_ri"].to_list(), abs=1)


def test_the_inuring_case_of_oasis(shared):
    folder = shared("data/elt/multiple_cxl_at_different_inuring_levels")
    layers = [
        {"name": str(number), "limit": limit, "retention": retention, "placed": placed, "priority": priority}
        for number, limit, retention, placed, priority in pl.read_csv(folder / "ri_info.csv")
        .select("ReinsNumber", "OccLimit", "OccAttachment", "PlacedPercent", "InuringPriority")
        .rows()
    ]
    losses = pl.read_csv(folder / "expected_priority_1.csv").select(year=1, event=1, loss="loss_pre")
    for priority, count in ((1, 2), (2, 3)):
        theirs = pl.read_csv(folder / f"expected_priority_{priority}.csv")["loss_net"].to_list()
        assert through(losses, *layers[:count]).losses.collect()["net"].to_list() == pytest.approx(theirs, abs=0.0051)


def test_a_programme_of_every_type_worked_by_hand():
    losses = pl.DataFrame(
        {
            "year": 1,
            "event": 1,
            "peril": "storm",
            "line": ["household", "household", "household", "motor"],
            "policy_id": ["a", "a", "b", "c"],
            "sum_insured": [500, 500, 500, 800],
            "loss": [20, 20, 30, 32],
        }
    )
    result = reinsure(losses, read_programme(FIXTURES / "programme.toml"), years=2)
    # 3/8 of 32; 20 + 20 limited to 30; 40% of the 60 left; 10 of 36, less 1; what is left, 27, stays under 30.
    assert (2 * result.layers["expected_ceded"]).to_list() == pytest.approx([12, 30, 24, 9, 0])
    # The quota share's premium is 40, of which 70% less the losses is profit. 9/10 of the cat layer is reinstated.
    premiums = [2 + 3 + (30 - 0.2 * 4) + 4 * 1.9 + 1, 2 + 3 + (30 - 0.2 * 28) + 4 * 0.75 + 1]
    by_year = result.losses.group_by("year").agg(pl.col("ceded_premium").sum()).sort("year").collect()
    assert by_year["ceded_premium"].to_list() == pytest.approx(premiums)
    assert result.programmes["ceded_premium"].to_list() == pytest.approx([0, np.mean(premiums)])


AMOUNT = st.integers(1, 60)
ANNUAL = {"annual_deductible": AMOUNT, "placed": st.floats(0.1, 1), "lines": st.just(["a"])}
LAYER = st.one_of(
    st.fixed_dictionaries(
        {"type": st.sampled_from(["per-event", "per-risk"]), "limit": AMOUNT, "retention": AMOUNT},
        optional=ANNUAL | {"reinstatements": st.integers(0, 2)},
    ),
    st.fixed_dictionaries({"retention": AMOUNT, "events": st.just([2])}, optional=ANNUAL),
    st.fixed_dictionaries({"type": st.just("quota-share"), "share": st.floats(0.1, 1)}, optional=ANNUAL),
    st.fixed_dictionaries({"type": st.sampled_from(["surplus", "stop-loss"]), "retention": AMOUNT}),
)
ROW = st.tuples(st.integers(1, 3), st.integers(1, 3), st.floats(0, 200), st.sampled_from("ab"), st.sampled_from("xy"))


@given(st.lists(ROW, max_size=20), st.lists(LAYER, min_size=1, max_size=4))
def test_gross_is_ceded_plus_net_for_any_programme(rows, layers):
    losses = pl.DataFrame([(1, 1, 90.0, "a", "x"), *rows], ["year", "event", "loss", "line", "risk_id"], orient="row")
    layers = [layer | {"name": str(number), "priority": number} for number, layer in enumerate(layers)]
    result = through(losses.with_columns(sum_insured=200), *layers)
    ours = result.losses.collect()
    assert ours.select(losses.columns).equals(losses)
    assert (ours["ceded"] + ours["net"]).to_list() == pytest.approx(losses["loss"].to_list())
    assert min(ours["ceded"].min(), ours["net"].min()) >= 0
    assert result.layers["expected_ceded"].sum() * result.years == pytest.approx(ours["ceded"].sum())


@given(st.lists(st.integers(0, 80), min_size=1, max_size=9), AMOUNT, AMOUNT, st.integers(0, 30), st.integers(1, 3))
def test_a_layer_agrees_with_a_ledger_kept_event_by_event(losses, limit, retention, deductible, count):
    rates = [1, 0.5, 0.25][:count]
    layer = {"limit": limit, "retention": retention, "annual_deductible": deductible, "premium": limit}
    ours = through(one_year(*losses), layer | {"reinstatements": count, "reinstatement_rates": rates}).losses.collect()
    units, ledger = [rate for rate in [*rates, 0] for _ in range(limit)], []
    for loss in losses:
        claim = min(max(loss - retention, 0), limit)
        kept = min(claim, deductible)
        used, units, deductible = units[: claim - kept], units[claim - kept :], deductible - kept
        ledger.append((len(used), pytest.approx(sum(used))))
    assert ours.select("ceded", "reinstatement_premium").rows() == ledger


@pytest.mark.parametrize(
    ("layer", "words"),
    [
        ({"type": "per-risk", "cover": "5 xs 5"}, "needs each loss's risk_id"),
        ({"type": "surplus", "retention": 5}, "needs each loss's sum_insured"),
        ({"cover": "5 xs 5", "perils": ["hail"]}, "needs each loss's peril"),
        ({"cover": "5 xs 5", "lines": ["hom"]}, "line 'hom'.*it has home"),
        ({"type": "quota-share", "share": 0.5, "reinstatements": 1}, "does not apply to a quota-share"),
        ({"type": "quota-share", "share": 50}, "from 0 to 1"),
        ({"cover": "unlimited xs 5", "reinstatements": 1}, "nothing to reinstate"),
        ({"cover": "5 xs 5", "reinstatements": 1, "annual_limit": 15}, "annual limit 10, not 15"),
        ({"cover": "5 xs 5", "reinstatements": 3, "reinstatement_rates": [1, 1]}, "one for each"),
        ({"cover": "5 xs 5", "no_claim_bonus": 0.1}, "needs the layer's premium"),
        ({"type": "stop-loss", "cover": "50% xs 100%"}, "subject_premium is missing"),
        ({"cover": "5 xs 5", "hours": 72}, "unknown key 'hours'"),
    ],
)
def test_a_term_that_cannot_apply_is_refused(layer, words):
    with pytest.raises(DataError, match=words):
        through(one_year(10).with_columns(line=pl.lit("home")), layer)


def test_a_loss_does_not_slip_out_of_a_layers_lines_unnoticed(said):
    losses = one_year(10, 10, 10).with_columns(line=pl.Series(["home", "HOME", None]))
    with pytest.raises(DataError, match="row 3: the line is blank"):
        ceded(through(losses, {"cover": "5 xs 5", "lines": ["home"]}))
    assert "'HOME' and 'home' are kept apart" in said()


def test_layers_cannot_recover_more_than_the_loss(said):
    with pytest.raises(DataError, match="more than the loss in year 1"):
        ceded(reinsure(one_year(50), tower(["50 xs 5", "50 xs 10"])))
    assert "overlap" in said()


def test_layers_are_read_as_people_write_them():
    for text in ("1.5M XS 500k", "1 500 000 xs 500 000", "1,5m xs 0.5m", "1.5e6xs5e5", "1,500,000 xs 500000"):
        assert reinsure(one_year(3e6), tower([text])).layers["layer"].to_list() == ["1500000 xs 500000"]
    for text in ("1,500 xs 500", "30 xs 50m", "30", "0 xs 5", "-5 xs 5", "30% xs 50%", "5 xs unlimited"):
        with pytest.raises(UsageError):
            tower([text])
