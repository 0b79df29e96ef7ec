"""`inspect`, the profile, and the rules of reading that the other commands share. Figures are worked out by hand."""

from pathlib import Path

import pytest

PROFILE = Path(__file__).parents[1] / "fixtures/profile-format-1.toml"
CODED = """DOSS;DT1;DT2;CD;MT;EVAL;BR
1;01/02/2023;03/02/2023;P;1,500;900;MRH
1;01/02/2023;03/04/2023;X;0,500;200;MRH
2;01/03/2023;02/03/2023;P;70;0;AUTO
3;01/03/2023;01/02/2023;P;5;0;MRH
"""
HEAD = "claim_id,loss_date,date,"


def totals(outcome, *names):
    return outcome.table.select(names or ("paid", "case_reserves", "incurred")).row(0)


def ledger(columns, *rows):
    """Rows of "claim date amounts", for claims of 1 January 2022."""
    cells = (row.split(" ", 2) for row in rows)
    return HEAD + columns + "".join(f"\n{claim},2022-01-01,{day},{rest}" for claim, day, rest in cells) + "\n"


def test_a_profile_of_format_1_is_read_whole(perilkit, write):
    path = write(CODED)
    assert totals(perilkit("inspect", path, "--book", PROFILE)) == (1, 200, 201)
    assert totals(perilkit("inspect", path, "--book", PROFILE, "--type", "X=payment", "--changes", "EVAL")) == (
        2,
        1100,
        1102,
    )
    left_out = perilkit("inspect", path, "--book", PROFILE, "--show", "left-out").table
    assert left_out.select("row", "reason").rows() == [(4, "outside --where"), (5, "dated before its loss")]


@pytest.mark.parametrize(
    ("text", "words"),
    [("format = 2", "upgrade"), ("format = 1\nbalance = []", "did you mean balances"), ("", "format")],
)
def test_a_bad_profile_is_refused(perilkit, write, text, words):
    assert perilkit("inspect", write(CODED), "--book", write(text, "book.toml")).refused(1, words)


def test_every_missing_column_is_named_at_once_with_candidates(perilkit, write):
    outcome = perilkit("inspect", write("REFDOS;DTSRV;REGL_TOT_SIN_X\nA;2023-01-02;10,5\nB;2023-02-13;3\n"))
    assert outcome.refused(1, "--col claim_id=REFDOS", "--col loss_date=DTSRV", "--col paid=REGL_TOT_SIN_X")


def test_a_control_total_stops_the_run_and_saves_nothing(perilkit, write, tmp_path):
    path = write(ledger("paid", "A 2022-02-01 100.6"))
    assert perilkit("inspect", path, "--control", "paid=100", "--control", "claims=1").code == 0
    outcome = perilkit("inspect", path, "--control", "paid=100", "--tolerance", "0,5", "--save", "b.toml")
    assert outcome.refused(1, "paid is 100.60 and the control 100.00")
    assert not (tmp_path / "b.toml").exists()
    assert perilkit("inspect", path, "--control", "incurred=1").refused(1, "do not give incurred")


def test_the_terminal_explains_the_totals(perilkit, book, help_example):
    assert help_example("inspect", book).table["claims"].item() == (book / "claims.csv").read_text().count("\n") - 1
    text = " ".join(perilkit("inspect", "claims.csv", "--movements", "movements.csv", "--to", "table").out.split())
    assert all(
        words in text for words in ("is read as a ledger", "agree with the claims' own totals", "--save book.toml")
    )


def test_reports_show_the_tie_out(perilkit, write, tmp_path):
    path = write(ledger("paid", "A 2022-02-01 100", "A 2023-02-01 23"))
    for command in ("inspect", "triangle"):
        assert perilkit(command, path, "--as-of", "2022", "--report", f"{command}.html").code == 0
        assert "after --as-of</td>" in (tmp_path / f"{command}.html").read_text()


def test_where_the_data_cannot_decide_both_totals_are_given(perilkit, write):
    path = write(ledger("incurred", "A 2022-02-01 100", "A 2022-03-09 150"))
    for command, total in (("triangle", 250), ("inspect", 150)):
        outcome = perilkit(command, path, *["--value", "incurred"] * (command == "triangle"))
        assert outcome.table[-1, -1] == total
        assert all(words in outcome.err for words in ("250.00", "150.00", "--balances incurred", "--changes incurred"))
    assert "warning" not in perilkit("triangle", path, "--value", "incurred", "--balances", "incurred").err


def test_reserves_that_fit_neither_reading_stop_the_run(perilkit, write):
    rows = [f"{claim} 2022-0{month}-05 0,{amount}" for claim in "AB" for month, amount in ((2, -70), (3, 20))]
    assert perilkit("inspect", write(ledger("paid,case_reserve", *rows))).refused(1, "often negative", "--changes")


@pytest.mark.parametrize(
    ("columns", "rows", "options", "expected", "warning"),
    [
        ("type,amount", ["Paiement,900", "ZZ,50"], "", (950, None, None), "not understood: 'ZZ'"),
        ("type,amount", ["Paiement,900", "ZZ,50"], "--type zz=reversal", (850, None, None), None),
        ("type,amount", ["Payment,900", "Recours,300", "Annulation recours,100"], "", (700, None, None), None),
        ("type,amount", ["Dotation,900", "Payment,300", "Reprise de provision,300"], "", (300, 600, 900), None),
        ("type,amount", ["Payment,900", "Prévision de recours,300"], "", (900, None, None), None),
        ("type,amount", ["Reserve,900", "Expense reserve,50", "Expense reserve,0"], "", (0, 900, 900), None),
        ("paid,recoveries", ["900,0", "0,300"], "", (900, None, None), "recoveries is not taken off"),
        ("paid,recoveries", ["900,0", "0,300"], "--type recoveries=recovery", (600, None, None), None),
        ("paid,fees", ["900,40", "0,30"], "--type fees=expense", (970, None, None), None),
        ("paid,sens", ["900,D", "300,C"], "", (1200, None, None), "sens is not applied"),
        (
            "paid,sens",
            ["900,D", "300,C"],
            "--col type=sens --type D=payment --type C=reversal",
            (600, None, None),
            None,
        ),
        ("paid,PSAP (M€)", ["900,0.002", "100,0.001"], "", (1000, 1000, 2000), None),
        ("paid,case_reserve", ["-900,-50", "-100,-20"], "", (1000, 20, 1020), "every sign is turned round"),
        ("paid,case_reserve,incurred", ["0,900,900", "100,800,950"], "", (100, 800, 950), "an incurred other than"),
    ],
)
def test_the_amounts_of_one_claim(perilkit, write, columns, rows, options, expected, warning):
    path = write(ledger(columns, *(f"A 2022-0{month}-05 {row}" for month, row in enumerate(rows, 2))))
    outcome = perilkit("inspect", path, *options.split())
    assert totals(outcome) == expected
    warnings = [line for line in outcome.err.splitlines() if "warning" in line and "has no case_reserve" not in line]
    assert any(warning in line for line in warnings) if warning else not warnings


def test_payments_that_use_up_an_estimate(perilkit, write):
    rows = [f"{claim} 2022-02-05 Evaluation,{cost}" for claim, cost in zip("ABCD", (100, 200, 300, 400), strict=True)]
    rows += [f"{claim} 2022-03-09 Règlement,{paid}" for claim, paid in zip("ABCD", (100, 200, 300, 150), strict=True)]
    outcome = perilkit("inspect", write(ledger("type,amount", *rows)))
    assert totals(outcome) == (750, 250, 1000)
    assert "is read as incurred" in outcome.err


def test_a_reserve_for_the_whole_claim_is_not_followed_by_cover(perilkit, write):
    rows = "A 2022-02-05 building,0,1000", "A 2022-03-09 contents,300,700", "A 2022-04-09 building,200,500"
    assert totals(perilkit("inspect", write(ledger("cover,paid,case_reserve", *rows)))) == (500, 500, 1000)


def test_a_monthly_ledger_keeps_the_reserve_of_a_claim_that_has_not_moved(perilkit, write):
    rows = "A 2022-01-31 0,500", "B 2022-01-31 0,900", "C 2022-01-31 0,50", "B 2022-02-28 900,0", "C 2022-02-28 20,30"
    assert totals(perilkit("inspect", write(ledger("paid,case_reserve", *rows)))) == (920, 530, 1450)


def test_overlapping_files_stop_unless_an_id_proves_the_repeat(perilkit, write):
    write(ledger("paid", "A 2022-02-05 100", "A 2022-02-05 100", "A 2022-06-05 70"), "a.csv")
    write(ledger("paid", "A 2022-06-05 70", "A 2022-09-05 1"), "b.csv")
    assert totals(perilkit("inspect", "a.csv"), "paid") == (270,)
    assert perilkit("triangle", "a.csv", "b.csv").refused(1, "b.csv, row 2", "overlap", "--col movement_id=NAME")


def test_loss_runs_with_an_unnamed_cover_stop_and_with_a_late_start_leave_cells_out(perilkit, write):
    head = "claim_id,loss_date,valuation_date,part,paid\n"
    runs = head + "A,2020-05-01,2022-12-31,x,10\nA,2020-05-01,2022-12-31,y,5\n"
    path = write(runs + "A,2020-05-01,2023-12-31,x,30\nA,2020-05-01,2023-12-31,y,5\n")
    assert perilkit("triangle", path).refused(1, "--col cover=NAME", "part")
    cells = perilkit("triangle", path, "--col", "cover=part").table.filter(origin=2020)
    assert cells.select("age", "incremental", "cumulative").rows() == [(36, None, 15), (48, 20, 35)]


def test_a_corrected_feature_takes_its_latest_value_known_then(perilkit, write):
    head = "claim_id,loss_date,valuation_date,line,paid\n"
    path = write(head + "A,2022-05-01,2022-12-31,fire,10\nA,2022-05-01,2023-12-31,water,30\n")
    assert perilkit("triangle", path, "--by", "line").table["line"].unique().to_list() == ["water"]
    assert perilkit("triangle", path, "--by", "line", "--as-of", "2022").table["line"].to_list() == ["fire"]
    assert perilkit("triangle", path, "--where", "line=WATER").table["cumulative"].to_list() == [10, 30, 0]


def test_a_fault_in_a_column_that_is_only_evidence_stops_nothing(perilkit, write):
    path = write(ledger("paid,close_date,incurred", "A 2022-02-05 100,soon,unknown", "A 2022-04-05 20,,"))
    assert perilkit("triangle", path).table["cumulative"].item() == 120


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        ("--type ZZ=payment", 2, "--type ZZ"),
        ("--balances paid --changes paid", 2, "both"),
        ("--balances line", 2, "not among the amounts"),
        ("--where line=hail", 1, "line is never 'hail'"),
        ("--save book.csv", 2, "-o book.csv"),
    ],
)
def test_a_statement_that_fits_nothing_is_refused(perilkit, write, options, code, words):
    assert perilkit("inspect", write(ledger("paid,line", "A 2022-02-05 1,fire")), *options.split()).refused(code, words)


def test_notes_on_what_as_of_hides_count_no_later_claim_and_call_no_reserve_paid(perilkit, write):
    write("claim_id,loss_date,report_date\nA,2023-03-01,2023-03-02\nB,2023-12-20,2024-02-01\n", "claims.csv")
    rows = "A,2023-03-02,reserve,500\nA,2023-06-01,payment,100\nB,2024-02-01,reserve,900\nB,2024-03-01,payment,50\n"
    write(f"claim_id,date,type,amount\n{rows}", "moves.csv")
    done = perilkit("triangle", "moves.csv", "--claims", "claims.csv", "--value", "paid,incurred", "--as-of", "2023")
    assert done.table.filter(measure="paid")["cumulative"].to_list() == [100]
    assert "Hidden by --as-of: 2 rows." in done.err
    assert "No movement yet" not in done.err
