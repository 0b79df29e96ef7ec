"""A report names the earlier commands that wrote its inputs."""

import hashlib
import os
import shutil
from pathlib import Path

import pytest

from perilkit import trace

PAYMENTS = """claim_id,loss_date,payment_date,paid
A17,2022-03-01,2022-05-01,100
A17,2022-03-01,2023-05-01,50
A17,2022-03-01,2024-05-01,3
B28,2023-03-01,2023-05-01,120
B28,2023-03-01,2024-05-01,60
C39,2024-03-01,2024-12-31,200
"""
CHECKSUM = hashlib.sha256(PAYMENTS.encode()).hexdigest()
NO_RECORD = "No record was found"


@pytest.fixture(autouse=True)
def records(monkeypatch, tmp_path, write):
    write(PAYMENTS, "payments.csv")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache" / "perilkit" / "trace"


@pytest.fixture
def report(perilkit):
    """The text of the report of a close, which has no chart to draw."""

    def text(*arguments, stdin=b""):
        outcome = perilkit("close", *arguments, "--report", "r.html", stdin=stdin)
        assert outcome.code == 0, outcome.err
        return Path("r.html").read_text(encoding="utf-8")

    return text


@pytest.mark.parametrize("to", ["csv", "parquet", "arrow"])
def test_a_piped_triangle_is_traced_to_its_file_and_options(perilkit, report, to):
    text = report(stdin=perilkit("triangle", "payments.csv", "--as-of", "2024-12-31", "--to", to).data)
    assert all(each in text for each in ("by perilkit triangle", "payments.csv", CHECKSUM, "--as-of"))
    assert NO_RECORD not in text


def test_the_trail_runs_through_saved_files_and_a_query(perilkit, report):
    perilkit("sql", "from p where paid > 1", "p=payments.csv", "-o", "kept.parquet")
    perilkit("triangle", "kept.parquet", "--out-dir", "out")
    perilkit("sql", "from t", "t=out/triangle.csv", "-o", "copy.csv")  # the same bytes, so not their maker
    text = report("copy.csv")
    assert text.index("by perilkit triangle") < text.index("by perilkit sql") < text.index(CHECKSUM)
    assert "from p where paid" in text


def test_the_earlier_command_s_warnings_reach_the_first_page(perilkit, report, write):
    write(PAYMENTS + "D40,2024-03-01,2024-02-01,7\n", "early.csv")
    made = perilkit("triangle", "early.csv", "--bad-dates", "drop")
    assert ": warning: " in made.err
    first_page, annex = report(stdin=made.data).split("How this was produced")
    assert (
        first_page.count("Warning: ") == annex.count("Warning from perilkit triangle") == made.err.count(": warning: ")
    )


def test_the_earlier_command_s_warnings_are_translated_with_their_dates(perilkit, report, write):
    write(PAYMENTS + "D40,2024-03-01,2024-02-01,7\n", "early.csv")
    text = report("--lang", "fr", stdin=perilkit("triangle", "early.csv", "--bad-dates", "drop").data)
    assert "early.csv, ligne 8, où payment_date (1er février 2024) précède loss_date (1er mars 2024)" in text


def test_an_edited_table_has_no_record(perilkit, report):
    text = report(stdin=perilkit("triangle", "payments.csv").data.replace(b"200", b"201"))
    assert NO_RECORD in text
    assert CHECKSUM not in text


def test_a_record_holds_no_rows(perilkit, records):
    table = perilkit("triangle", "payments.csv").data
    (record,) = records.iterdir()
    assert record.name == f"{hashlib.sha256(table).hexdigest()}.json"
    assert not any(each in record.read_text() for each in ("A17", "2022-03-01"))


def test_a_cache_that_cannot_be_written_changes_nothing(perilkit, report, monkeypatch):
    usual = perilkit("triangle", "payments.csv")
    monkeypatch.setenv("XDG_CACHE_HOME", os.devnull)
    assert perilkit("triangle", "payments.csv") == usual
    assert NO_RECORD in report(stdin=usual.data)


@pytest.mark.parametrize("content", ["", "[]", '{"format": 1}', '{"format": 2}'])
def test_a_damaged_or_later_record_is_no_record(perilkit, report, records, content):
    table = perilkit("triangle", "payments.csv").data
    next(records.iterdir()).write_text(content)
    assert NO_RECORD in report(stdin=table)


def test_a_large_input_is_hashed_by_the_report_and_only_if_unchanged(perilkit, report, records, write, monkeypatch):
    large = PAYMENTS + "".join(f"E{number},2024-03-01,2024-12-31,1\n" for number in range(50))
    checksum = hashlib.sha256(write(large, "large.csv").read_bytes()).hexdigest()
    monkeypatch.setattr(trace, "MOST_BYTES", 1000)
    table = perilkit("triangle", "large.csv").data
    assert checksum not in next(records.iterdir()).read_text()
    assert checksum in report(stdin=table)
    write(PAYMENTS, "large.csv")
    text = report(stdin=table)
    assert "has changed since" in text
    assert CHECKSUM not in text


def test_a_large_output_is_not_recorded(perilkit, records, monkeypatch):
    monkeypatch.setattr(trace, "MOST_BYTES", 100)
    assert perilkit("triangle", "payments.csv").code == perilkit("triangle", "payments.csv", "-o", "t.csv").code == 0
    assert not records.exists()


def test_the_oldest_records_are_forgotten(perilkit, records, monkeypatch):
    monkeypatch.setattr(trace, "MOST_RECORDS", 10)
    records.mkdir(parents=True)
    for number in range(10):
        (records / f"{number}.json").touch()
        os.utime(records / f"{number}.json", (number, number))
    newest = hashlib.sha256(perilkit("triangle", "payments.csv").data).hexdigest()
    assert {path.stem for path in records.iterdir()} == {*"23456789", newest}


def test_a_record_of_the_first_format_is_read(records):
    records.mkdir(parents=True)
    shutil.copy(Path(__file__).parents[1] / "fixtures" / "trace-1.json", records / "ab.json")
    ((_, step),) = trace.steps_behind([("triangle.csv", "ab")])
    assert (step.command, step.options["--grain"]) == ("perilkit triangle", "year")
    assert step.inputs == [trace.Input("payments.csv", CHECKSUM)]
