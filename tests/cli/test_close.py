import polars as pl
import pytest

BOOK = (
    "origin,dev,paid,incurred\n2022,12,40,90\n2022,24,80,99\n2022,36,99,99\n"
    "2023,12,50,100\n2023,24,90,120\n2024,12,60,190\n"
)


def test_the_help_example_runs(help_example, book):
    assert help_example("close", book).out.startswith("origin,paid,case_reserves,ibnr,unpaid,ultimate,method\n")


def test_the_report_leads_with_the_booked_figure_and_prints_the_reasons(perilkit, write, tmp_path):
    write(BOOK)
    write('[[origin]]\norigin = 2024\nultimate = 250\nreason = "A large fire is in dispute."\n', "chosen.toml")
    assert perilkit("close", "input.csv", "--as-of", "2023", "--save", "2023.json").code == 0
    later = ["--previous", "2023.json", "--selections", "chosen.toml", "--report", "close.html", "--show", "bridge"]
    # Unpaid was 19 + 60, and is now 30 + 190.
    assert pl.read_csv(perilkit("close", "input.csv", *later).data)["closing"].to_list() == [30, 190]
    page = (tmp_path / "close.html").read_text()
    assert "booked at 31 December 2024 is 220" in page
    assert "up 141" in page
    assert "A large fire is in dispute." in page


@pytest.mark.parametrize("name", ["origins", "totals", "methods", "patterns", "provisions"])
def test_each_table_is_shown_at_a_terminal(perilkit, name):
    done = perilkit("close", "--show", name, "--to", "table", stdin=BOOK)
    assert done.code == 0
    assert ("cdf" if name == "patterns" else "unpaid") in done.out


@pytest.mark.parametrize(
    "arguments",
    [["--save", "kept.json"], ["--save", "new.json", "-o", "new.json"], ["--show", "bridge"], ["--overwrite"]],
)
def test_a_bad_call_writes_nothing(perilkit, write, arguments):
    kept = write("kept", "kept.json")
    assert perilkit("close", *arguments, stdin=BOOK).code == 2
    assert [path.read_text() for path in kept.parent.iterdir()] == ["kept"]
