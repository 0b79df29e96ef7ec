import atexit
import io
import logging
import os
import shlex
import shutil
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
import pytest
from hypothesis import HealthCheck, settings

from perilkit.messages import Phrase, logger
from perilkit.samples import events
from perilkit.tables import read_table
from perilkit_cli.main import run

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=30, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

os.environ["XDG_CACHE_HOME"] = tempfile.mkdtemp(prefix="perilkit-tests-")
atexit.register(shutil.rmtree, os.environ["XDG_CACHE_HOME"], ignore_errors=True)

SHARED = Path(os.environ.get("PERILKIT_SHARED", Path(__file__).resolve().parents[2] / "shared"))


def is_translatable(record):
    assert record.levelno < logging.WARNING or isinstance(record.msg, Phrase), f"Not a phrase: {record.msg}"
    return True


logger.addFilter(is_translatable)  # so that any test fails whose warning a French report would show in English


class Outcome(NamedTuple):
    code: int
    data: bytes
    err: str

    @property
    def out(self):
        return self.data.decode()

    @property
    def table(self):
        assert self.code == 0, self.err
        return pl.read_csv(self.data, infer_schema_length=None)

    def refused(self, code, *words):
        """Whether the command gave nothing but one error line with these words."""
        errors = [line for line in self.err.splitlines() if ": error: " in line]
        assert (self.code, self.data, len(errors)) == (code, b"", 1), self
        return all(word in errors[0] for word in words)


@pytest.fixture
def perilkit(capsysbinary, monkeypatch, tmp_path):
    """Run a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PERILKIT_TRACEBACK", "1")
    monkeypatch.setenv("COLUMNS", "80")

    def call(*arguments, stdin=b""):
        data = stdin.encode() if isinstance(stdin, str) else stdin
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
        code = run([str(argument) for argument in arguments])
        out, err = capsysbinary.readouterr()
        return Outcome(code, out, err.decode())

    return call


@pytest.fixture
def help_example(perilkit, tmp_path):
    """Run the example that opens a command's help, among the files of a folder."""

    def call(command, folder):
        for path in folder.iterdir():
            if not (tmp_path / path.name).exists():
                (tmp_path / path.name).symlink_to(path)
        lines = perilkit(*command.split(), "--help").out.splitlines()
        example = next(line for line in lines[1:] if line.strip()).strip()
        assert example.startswith("Example: perilkit ")
        outcome = Outcome(0, b"", "")
        for step in example.removeprefix("Example: ").split(" | "):
            outcome = perilkit(*shlex.split(step)[1:], stdin=outcome.data)
            assert outcome.code == 0, outcome.err
        return outcome

    return call


@pytest.fixture
def write(tmp_path):
    def to_file(content, name="input.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return to_file


@pytest.fixture
def said(caplog):
    """The library's notes and warnings so far."""
    caplog.set_level(logging.INFO, "perilkit")
    return lambda: "\n".join(caplog.messages)


@pytest.fixture(scope="session")
def shared():
    def find(name):
        if not (SHARED / name).exists():
            pytest.skip(f"the public file {name} is not in {SHARED} (PERILKIT_SHARED moves that folder)")
        return SHARED / name

    return find


@pytest.fixture(scope="session")
def book(tmp_path_factory):
    folder = tmp_path_factory.mktemp("book")
    assert run(["sample", "reserving", str(folder)]) == 0
    return folder


@pytest.fixture(scope="session")
def portfolio(tmp_path_factory):
    folder = tmp_path_factory.mktemp("portfolio")
    assert run(["sample", "pricing", str(folder)]) == 0
    return folder


@pytest.fixture(scope="session")
def policies(portfolio):
    return read_table(portfolio / "policies.csv")


@pytest.fixture(scope="session")
def claims(portfolio):
    return read_table(portfolio / "claims.csv")


@pytest.fixture(scope="session")
def storms(tmp_path_factory):
    """The events sample, smaller."""
    folder = tmp_path_factory.mktemp("storms")
    for name, frame in events.simulate(np.random.default_rng(1), events.Habits(median_claims=200, years=2)).items():
        frame.write_csv(folder / f"{name}.csv")
    return folder


@pytest.fixture(scope="session")
def every_input(tmp_path_factory):
    """The folder in which the calls of command_calls work."""
    from command_calls import write_inputs

    write_inputs(folder := tmp_path_factory.mktemp("inputs"))
    return folder
