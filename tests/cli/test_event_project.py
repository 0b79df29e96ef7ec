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
    assert all(
        part in page for part in ("day by day", "Reporting curves", "Clusters", "Back-test", "chance of passing")
    )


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
        ("--set count_factor=0.5", 2, "out of range"),
        ("--event 1999", 1, "not an event"),
        ("--min-claims 5", 2, "proposing"),
    ],
)
def test_refusals(project, arguments, code, words):
    assert project(*arguments.split()).refused(code, words)
