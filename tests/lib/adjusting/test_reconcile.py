from datetime import date

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from perilkit import DataError, UsageError
from perilkit.adjusting.item_names import ITEMS
from perilkit.adjusting.reconciling import reconcile
from perilkit.samples.reports import simulate

CLAIM = {"loss_date": "2020-01-10", "close_date": "2020-12-01"}
WORKED = {"finishes": 1320, "building": 2200, "contents": 500, "depreciation": 1124, "deferred": 814, "deductible": 150}


def table(rows):
    return pl.DataFrame(rows, infer_schema_length=None)


def run(cases, **options):
    """Each case is its reports, a month apart, what was paid, and anything unusual about the claim."""
    reports, claims, movements = [], [], []
    for name, (own, paid, *claim) in cases.items():
        claims.append({"claim_id": name, **CLAIM, **(claim[0] if claim else {})})
        reports += [{"claim_id": name, "report_date": f"2020-0{2 + n}-15", **each} for n, each in enumerate(own)]
        for each in paid if isinstance(paid, list) else [{"paid": paid}]:
            movements.append({"claim_id": name, "date": "2020-10-01", **each})
    return reconcile(table(reports), claims=table(claims), movements=table(movements), **options)


def outcomes(result):
    return dict(result.claims.select("claim_id", "outcome").iter_rows())


def test_the_worked_case_under_each_way_of_paying():
    paid = {3560: "deductible", 2746: "deferred_unpaid", 3710: "deductible_refunded", 3870: "depreciation_refunded"}
    paid |= {3561: "deductible", 3561.01: "unexplained", 3000: "unexplained", 0: "not_paid"}
    result = run({f"C{place}": ([WORKED], amount) for place, amount in enumerate(paid)})
    assert result.claims["outcome"].to_list() == list(paid.values())
    assert result.claims.select(*ITEMS, "total", "due", "gap").row(4) == (1320, 2200, 500, 0, 4020, 3560, 1)
    assert result.claims.select(*ITEMS, "total", "report_total", "gap").row(6) == (*[None] * 5, 4020, -560)
    assert "deferred indemnity may be paid in part" in result.claims["reason"][6]


def test_a_net_basis_is_not_depreciated_twice():
    net = WORKED | {"finishes": 1056, "building": 1540, "contents": 300, "basis": "net"}
    assert outcomes(run({"A": ([net], 3560)})) == {"A": "deductible"}
    with pytest.raises(DataError, match="mixes the bases"):
        run({"A": ([net, WORKED | {"basis": "gross"}], 3560)})


def test_versions_replace_add_or_restate_an_item():
    first = {"finishes": 1000, "building": 500, "deductible": 100}
    result = run(
        {
            "replaces": ([first, {"finishes": 1200, "building": 700}], 1800),
            "adds": ([first, {"finishes": 300, "deductible": 100}], 1700),
            "restates": ([first, {"building": 800, "deductible": 0}], 1700),
            "mixed": ([first, first | {"finishes": 1100}, {"contents": 50}], 1550),
            "many": ([{"other": 10 * 2**n} for n in range(7)], 1270),
            "stale": ([first, first | {"finishes": 2000}], 1400),
        }
    )
    assert result.claims.select(ITEMS).rows()[:5] == [
        (1200, 700, 0, 0),
        (1300, 500, 0, 0),
        (1000, 800, 0, 0),
        (1100, 500, 50, 0),
        (0, 0, 0, 1270),
    ]
    assert list(outcomes(result).values()) == ["deductible", *["versions_combined"] * 4, "unexplained"]
    assert result.reports.filter(claim_id="mixed")["outcome"].to_list() == ["superseded", "used", "used"]
    assert "a later report differs" in result.claims["reason"][5]


def test_reports_without_vat_may_come_with_the_others(said):
    cases = {name: ([WORKED | {"basis": name}], 3560) for name in ("gross", "gross-ex-vat")}
    cases["net"] = ([{"finishes": 500, "basis": "net", "status": "review"}], 500)
    assert list(outcomes(run(cases)).values()) == ["deductible", "deductible", "review"]
    assert "1 report without VAT, of 2" in said()


def test_an_item_restated_beside_others_worn_at_another_rate():
    # Finishes of 1,000 are worn by 10%, and the building, first at 2,000 and then at 2,500, by 30%.
    first = {"finishes": 1000, "building": 2000, "depreciation": 700, "deductible": 100}
    second = {"building": 2500, "depreciation": 750}
    cases = {
        "same rate": ([first, second], 900 + 1750 - 100),
        "deferred": ([first | {"deferred": 600}, second | {"deferred": 625}], 2550 + 100 + 625),
        "one rate before": ([first | {"depreciation": 300}, second], 2550),
        "new rate": ([first, second | {"depreciation": 500}], 900 + 2000 - 100),
        "beyond any rate": ([first, second], 1000 + 1750 - 100 + 2),
    }
    result = run(cases)
    assert list(outcomes(result).values()) == [*["versions_combined"] * 3, "restated", "unexplained"]
    assert result.kept["depreciation"].to_list() == [850] * 3
    assert run(cases, allow=["restated"]).kept.select("finishes", "building").rows() == [(1000, 2500)] * 4


def test_items_are_given_only_where_they_make_up_the_cost():
    result = run(
        {
            "unsplit": ([{"total": 1000}, {"finishes": 350, "total": 350}], 1350),
            "negative": ([{"finishes": 1450, "building": -100}], 1350),
            "corrected": ([{"finishes": 1000, "building": 450}, {"building": -100}], 1350),
        }
    )
    assert result.claims.select("outcome", "finishes", "building", "total").rows() == [
        ("versions_combined", None, None, 1350),
        ("review", None, None, None),
        ("versions_combined", 1000, 350, 1350),
    ]


def test_the_least_that_the_tables_can_hold(said):
    reports = table({"claim_id": ["A", "A", "B"], "finishes": [900, 500, 70]})
    tables = {"claims": table({"claim_id": ["A", "B"]}), "movements": table({"claim_id": ["A"], "paid": [500]})}
    assert reconcile(reports, **tables).claims.select("outcome", "finishes").rows() == [
        ("exact", 500),
        ("not_paid", None),
    ]
    assert "earlier rows are taken as older" in said()
    dated = reports.with_columns(date=pl.Series(["2020-03-01", "2020-02-01", "2020-02-01"]))
    assert outcomes(reconcile(dated, **tables))["A"] == "unexplained"
    with pytest.raises(DataError, match="no column 'report_date'"):
        reconcile(reports, **tables, as_of=date(2020, 1, 1))


def test_payments_written_as_negative_amounts(said):
    undone = [{"paid": -700, "type": "principal"}, {"paid": 200, "type": "annulation"}]
    assert run({"A": ([{"other": 500}], undone), "B": ([{"other": 80}], -80)}).kept["paid"].to_list() == [500, 80]
    assert "every sign is turned round" in said()
    refunded = run({"A": ([{"other": 500}], -500), "B": ([{"other": 80}], 80)})
    assert refunded.left_out["reason"].item() == "its payments add up to -500.00"


def test_two_splits_that_both_agree_are_not_guessed_between():
    cases = {"A": ([{"finishes": 400}, {"building": 400}, {"other": 50}], 450)}
    assert outcomes(run(cases)) == {"A": "ambiguous"}
    assert "allowed (ambiguous)" in run(cases, allow=["ambiguous"]).kept["reason"].item()


def test_a_copy_cannot_explain_a_double_payment():
    report = {"finishes": 500, "report_date": "2020-03-01"}
    result = run({"A": ([report, report], 1000)})
    assert (outcomes(result), result.reports["outcome"][1]) == ({"A": "unexplained"}, "copy")


def test_the_title_orders_reports_of_one_day():
    day = {"report_date": "2020-03-01"}
    reports = [{"building": 500, "version": "corrective", **day}, {"finishes": 500, "version": "initial", **day}]
    assert run({"A": (reports, 500)}).claims["building"].item() == 500


def test_a_doubtful_report_is_kept_only_when_asked(said):
    doubtful = {"finishes": 500, "status": "review", "reason": "unknown label"}
    cases = {
        "doubtful": ([doubtful], 500),
        "superseded": ([doubtful, {"finishes": 700, "status": "ok"}], 700),
        "added": ([doubtful, {"building": 700, "status": "ok"}], 1200),
        "miscast": ([{"finishes": 500, "total": 900}], 500),
        "stated": ([{"finishes": 5000, "indemnity": 500}], 500),
    }
    result = run(cases)
    assert list(outcomes(result).values()) == ["review", "exact", "review", "review", "stated_only"]
    assert "unknown label" in result.claims["reason"][0]
    assert result.claims["finishes"].to_list() == [None, 700, None, None, None]
    assert run(cases, allow=["review"]).kept.height == 4
    assert "Kept only by --allow review: 3 claims" in said()


def test_the_date_chain_and_the_state_of_the_claim():
    report = {"finishes": 500}
    cases = {
        "early": ([report | {"report_date": "2020-01-09"}], 500),
        "late": ([report | {"report_date": "2020-10-02"}], 500),
        "undated": ([report | {"report_date": None}], 500),
        "closed_first": ([report], 500, {"close_date": "2020-09-30"}),
        "same_day": ([report | {"report_date": "2020-10-01"}], 500, {"close_date": "2020-10-01"}),
        "advance": ([report], [{"paid": 200, "date": "2020-01-12"}, {"paid": 300}]),
        "open": ([report], 500, {"close_date": None}),
        "reopened": ([report], 500, {"status": "Réouvert"}),
        "nil": ([report], 500, {"status": "Clos sans suite"}),
        "refused": ([report | {"indemnified": "Non"}], 500),
        "empty": ([{"finishes": None}], 500),
        "none": ([], 500),
    }
    expected = [*["dates"] * 4, "exact", "exact", "open", "open", "not_paid", "not_paid", "no_valuation", "no_report"]
    assert list(outcomes(run(cases)).values()) == expected
    assert run(cases, allow=["dates", "open"]).kept.height == 8


def test_only_indemnity_counts_as_paid():
    def moved(**amounts):
        return [{"type": name.replace("_", " "), "paid": amount} for name, amount in amounts.items()]

    cases = {
        "A": ([{"finishes": 500}], moved(Acompte=100, Règlement=700, Annulation=300, Honoraires=250, Recours=-90)),
        "B": ([{"other": 500}], moved(Frais_de_relogement=500, HON=250)),
    }
    assert run(cases).claims["paid"].to_list() == [500, 750]
    assert run(cases, types={"hon": "ignored"}).claims["paid"].to_list() == [500, 500]
    with pytest.raises(UsageError, match="no payment of that type"):
        run(cases, types={"HONO": "ignored"})


def test_a_report_filed_under_another_claims_number_is_set_aside():
    stray = {"finishes": 900, "policy_id": "P2", "loss_date": "2019-05-05"}
    result = run({"A": ([{"finishes": 500, "policy_id": "p-1"}, stray], 500, {"policy_id": "P1"})})
    assert result.reports["outcome"].to_list() == ["used", "other_claim"]


def test_risks_give_the_deductible_and_reports_fill_their_blanks():
    risks = table(
        {
            "policy_id": ["P1", "P1", "P2"],
            "valid_from": ["2019-01-01", "2020-01-01", "2019-01-01"],
            "Nb pièces": [2, 3, None],
            "Qualité": ["Propriétaire", "Propriétaire", None],
            "Coefficient franchise": [0.1, 0.2, 0.3],
        }
    )
    report = {"finishes": 1000, "rooms": 5, "occupant": "owner"}
    cases = {
        name: ([report], paid, {"policy_id": f"P{name}"}) for name, paid in {"1": 801, "2": 701.5, "3": 1000}.items()
    }
    index = table({"quarter": ["2019Q4", "2020Q1"], "ffb": [990.0, 995.0]})
    assert run(cases, risks=risks, index=index).claims.select(
        "outcome", "policy_deductible", "Nb pièces", "Qualité", "filled"
    ).rows() == [
        ("deductible", 199, 3, "Propriétaire", None),
        ("deductible", 298.5, 5, "Propriétaire", "Nb pièces|Qualité"),
        ("no_risk", None, 5, "Propriétaire", "Nb pièces|Qualité"),
    ]
    with pytest.raises(DataError, match="no value for the loss date 2020-01-10"):
        run(cases, risks=risks, index=index.head(1))


def test_keys_that_would_merge_claims_are_refused():
    with pytest.raises(DataError, match="'a 1' is also at the claims, row 1"):
        run({"A-1": ([{"other": 5}], 5), "a 1": ([], 5)})
    cases = {"12-3": ([{"other": 5}], [{"claim_id": "1-23", "paid": 5}])}
    with pytest.raises(DataError, match="different keys become one"):
        run(cases)
    assert outcomes(run(cases, keys="exact")) == {"12-3": "not_paid"}


@settings(max_examples=8)
@given(st.lists(st.tuples(st.lists(st.tuples(*[st.integers(0, 4)] * 2), max_size=4), st.integers(0, 9)), max_size=25))
def test_every_claim_is_accounted_for_and_a_kept_one_adds_up(drawn):
    cases = {
        f"C{place}": ([{"finishes": 100.0 * a, "building": 100.0 * b} for a, b in reports], 100 * paid)
        for place, (reports, paid) in enumerate([([(1, 1)], 2), *drawn])
    }
    result = run(cases)
    assert result.claims["claim_id"].to_list() == list(cases)
    assert not result.claims["reason"].has_nulls()
    assert not result.reports["outcome"].has_nulls()
    assert (result.kept["finishes"] + result.kept["building"]).to_list() == result.kept["paid"].to_list()
    assert result.funnel.select("claims", "paid").row(-1) == (result.kept.height, result.kept["paid"].sum())


@pytest.fixture(scope="module")
def sample():
    book = simulate(np.random.default_rng(5), claims=500)
    return book["truth_files"], {name: book[name] for name in ("claims", "movements", "risks", "index")}, book


def test_the_simulated_outcomes_are_recovered(sample):
    reports, tables, book = sample
    result = reconcile(reports.sample(fraction=1, shuffle=True, seed=1), **tables, where={"adjusted": ["Yes"]})
    both = result.claims.join(book["truth_claims"], "claim_id", suffix="_true")
    # What is left of a restated report's depreciation is not always known.
    # And a stray payment may happen to equal the deductible.
    differing = both.filter(pl.col("outcome") != pl.col("outcome_true"))
    assert differing.height <= 5
    assert set(differing.select("outcome_true", "outcome").rows()) <= {
        ("versions_combined", "restated"),
        ("unexplained", "deductible_refunded"),
    }
    for item in ITEMS:
        assert both.filter("kept")[item].to_list() == pytest.approx(both.filter("kept")[f"{item}_true"].to_list())
    years = result.profile.filter(feature="loss_year")
    assert (years["claims"].sum(), years["kept"].sum()) == (both.filter(adjusted="yes").height, result.kept.height)


def test_nothing_after_as_of_matters(sample):
    reports, tables, _ = sample
    day = date(2017, 6, 30)
    claims = tables["claims"].filter(pl.col("report_date") <= day)
    is_closed = pl.col("close_date") <= day
    then = {
        "claims": claims.with_columns(pl.when(is_closed).then(pl.col("close_date", "status"))),
        "movements": tables["movements"].filter(pl.col("date") <= day),
        "risks": tables["risks"].filter(pl.col("valid_from") <= day),
        "index": tables["index"].head(18),
    }
    expected = reconcile(reports.filter(pl.col("report_date") <= day), **then).claims
    found = reconcile(reports, **tables, as_of=day).claims
    assert_frame_equal(found.drop("close_date", "status"), expected.drop("close_date", "status"))


def test_an_as_of_before_any_report_keeps_nothing():
    result = run({"A": ([{"other": 5}], 5)}, as_of=date(2020, 1, 31))
    assert (outcomes(result), result.reports.height, result.profile["kept"][0]) == ({"A": "no_report"}, 0, 0)
