"""Whole reports, as adjusters in France, Britain and America lay them out."""

import re
from pathlib import Path

import pytest

from documents import OPENING
from reader_cases import read, some

TITLE = re.compile(r"(?i)[^|\n]*(rapport|report|estimate|statement of loss)[^|\n.:]*\n")


def sketches(name, status):
    text = (Path(__file__).with_name("sketches") / f"{name}.txt").read_text("utf-8")
    for case in text.split("\n=== ")[1:]:
        head, _, sketch = case.partition("\n")
        title, _, columns = head.partition(": ")
        expected = {"status": status} | {key: typed(value) for key, value in re.findall(r"(\w+)=(\S+)", columns)}
        yield pytest.param(sketch if TITLE.match(sketch) else OPENING + sketch, expected, id=title)


def typed(text):
    return float(text) if re.fullmatch(r"[\d.]+", text) else None if text == "none" else text


CASES = [*sketches("ordinary", "ok"), *sketches("settlements", "ok"), *sketches("doubtful", "review")]


@pytest.mark.parametrize(("sketch", "expected"), CASES)
def test_a_report_gives_its_columns(sketch, expected):
    row = read(sketch)
    assert some(row, expected) == expected, row["reason"]
