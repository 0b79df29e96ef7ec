import pytest


@pytest.fixture
def project(perilkit, storms):
    tables = ["--events", storms / "events.csv", "--movements", storms / "movements.csv", "--as-of", "2024-11-27"]
    return lambda *arguments: perilkit("event-project", storms / "claims.csv", *tables, *arguments)


def test_the_columns_are_as_promised(project):
    promised = "event_id method day reported incurred ultimate_count nil_count mean_cost ultimate low high"
    assert project().table.columns[:11] == promised.split()


def test_every_table_and_the_report(project, tmp_path):
    assert (
        project("--out-dir", "all", "--report", "r.html", "--budget", "1e8", "--retention", "2e5", "--day", "3").code
        == 0
    )
    assert {"backtest", "development", "clusters", "budget"} <= {path.stem for path in (tmp_path / "all").iterdir()}
    page = (tmp_path / "r.html").read_text()
    assert all(part in page for part in ("day by day", "Reporting curves", "Back-test", "chance of passing"))
    assert "Clusters" not in page  # the improved method was not run


def test_the_terminal_shows_the_parts(project):
    shown = project("--to", "table").out
    assert "late claims" in " ".join(shown.split())
    assert max(map(len, shown.splitlines())) <= 80


def test_proposed_events_can_be_fed_back(perilkit, storms, write):
    write(perilkit("event-project", storms / "claims.csv", "--show", "events").data, "found.csv")
    assert (
        perilkit("event-project", storms / "claims.csv", "--events", "found.csv").out
        == perilkit("event-project", storms / "claims.csv").out
    )


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ("--no-drift", 2, "--method improved"),
        ("--method naive --prior 5", 2, "--method best"),
        ("--method model", 2, "--model"),
        ("--show budget", 2, "--budget"),
        ("--limit 5", 2, "--retention"),
        ("--holidays atlantis", 2, "germany"),
        ("--set count_factor=0.5", 2, "out of range"),
        ("--event 1999", 1, "not an event"),
        ("--min-claims 5", 2, "proposing"),
    ],
)
def test_refusals(project, arguments, code, words):
    assert project(*arguments.split()).refused(code, words)


@pytest.mark.parametrize("order", [1, -1])
def test_commands_agree_on_two_balances_of_one_day(perilkit, write, order):
    rows = ["a,2022-03-16,0,100", "a,2022-03-18,0,500", "a,2022-03-18,0,900"][::order]
    write("\n".join(["claim_id,date,paid,case_reserve", *rows]), "moves.csv")
    write("claim_id,event_id,loss_date,report_date\na,e,2022-03-15,2022-03-16\n", "claims.csv")
    inputs = ["claims.csv", "--movements", "moves.csv", "--as-of", "2022-03-20"]
    outcomes = {
        "case_reserve": perilkit("join", *inputs),
        "incurred": perilkit("event-project", *inputs, "--set", "count_factor=1,case_factor=1,late_cost=1"),
        "cumulative": perilkit("triangle", "moves.csv", "--claims", "claims.csv", "--value", "incurred"),
    }
    assert [outcome.table[name].item() for name, outcome in outcomes.items()] == [900] * 3
    assert all("several values of case_reserve" in outcome.err for outcome in outcomes.values())


def test_keys_that_only_look_alike_are_refused(perilkit, write):
    write("claim_id,date,paid\n2023-11-2,2022-03-17,5\n", "moves.csv")
    write("claim_id,event_id,loss_date,report_date\n2023-1-12,e,2022-03-15,2022-03-16\n", "claims.csv")
    outcome = perilkit("event-project", "claims.csv", "--movements", "moves.csv", "--as-of", "2022-03-20")
    assert outcome.refused(1, "different keys become one")


def test_showing_an_unknown_event_is_an_error(perilkit, storms):
    result = perilkit("event-project", storms / "claims.csv", "--show", "events", "--event", "nowhere")
    assert result.code == 1
    assert "is not an event" in result.err


def test_the_draws_give_reinsure_the_same_recovery(project, perilkit, write):
    row = project("--event", "2024-13", "--retention", "2e5", "--limit", "1e5").table.row(0, named=True)
    write(project("--show", "draws").data, "draws.csv")
    layer = perilkit("reinsure", "draws.csv", "--layer", "100000 xs 200000", "--show", "layers").table
    assert 0 < row["expected_recovery"] == pytest.approx(layer["expected_ceded"].item())


def test_the_morning_routine(project, write):
    write(project("--event", "2024-13", "--day", "6").data, "before.csv")
    change = project("--event", "2024-13", "--previous", "before.csv", "--show", "change", "--holidays", "us").table
    assert change.select("previous_day", "day").row(0) == (6, 7)
    assert project("--event", "2024-13", "--by", "dwelling").table["dwelling"].to_list() == ["flat", "house"]
