"""What only a real process shows: signals, closed pipes, full disks, terminals and imports."""

import os
import pty
import re
import resource
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

from perilkit.tables import write_table

PERILKIT = [sys.executable, "-m", "perilkit_cli"]
MANY_ROWS = "select range as n, hash(range) as h from range(300000)"


def test_a_closed_pipe_ends_quietly():
    with subprocess.Popen([*PERILKIT, "sql", MANY_ROWS], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"n,h\n"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_a_program_that_the_shell_started_to_take_the_output_is_left_to_finish():
    command = f"{shlex.join([*PERILKIT, 'sql', 'select 1 as a'])} > >(sort -r; echo finished)"
    assert subprocess.run(["bash", "-c", command], capture_output=True, text=True).stdout == "a\n1\nfinished\n"


@pytest.mark.parametrize("name", ["out.csv", "out.parquet", "out.xlsx"])
def test_a_full_disk_leaves_the_previous_output(book, tmp_path, name):
    write_table(pl.DataFrame({"previous": [1]}), tmp_path / name)
    previous = (tmp_path / name).read_bytes()
    done = subprocess.run(
        [*PERILKIT, "triangle", book / "payments.csv", "--grain", "month", "--as-of", "2024", "-o", tmp_path / name],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)),
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},  # the limit would cut Python's own cache files short
        capture_output=True,
        text=True,
    )
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1), done.stderr
    assert "could not be written" in done.stderr
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [(name, previous)]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="this system has no /dev/full")
def test_a_full_standard_output_is_an_error():
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([*PERILKIT, "sql", "select 1"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (1, "perilkit sql: error: No space left on device.\n")


KILLED_WHILE_WRITING = """
import os, sys
from perilkit.tables import writer
from perilkit_cli.main import main

def half(frame, stream, to):
    stream.write(b"half")
    stream.flush()
    os.kill(os.getpid(), {signal})

writer.write_stream = half
main()
"""


@pytest.mark.parametrize("sent", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_a_killed_command_leaves_the_previous_output(tmp_path, sent):
    (tmp_path / "out.csv").write_text("previous")
    script = KILLED_WHILE_WRITING.format(signal=int(sent))
    done = subprocess.run(
        [sys.executable, "-c", script, "sql", "select 1", "-o", tmp_path / "out.csv"],
        env={**os.environ, "TMPDIR": str(tmp_path)},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        capture_output=True,
    )
    assert (done.returncode, done.stderr) == (-sent if sent == signal.SIGKILL else 128 + sent, b"")
    assert (tmp_path / "out.csv").read_text() == "previous"
    assert sent == signal.SIGKILL or [path.name for path in tmp_path.iterdir()] == ["out.csv"]


def test_a_terminal_gets_a_table_and_a_progress_bar(book):
    script = (
        "from perilkit_cli import console, main; from perilkit.tables.formats import delimited; "
        "console._PATIENCE_SECONDS = 0; delimited.CHUNK_BYTES = 100_000; main.main()"
    )
    screen, terminal = pty.openpty()
    command = [sys.executable, "-c", script, "triangle", "payments.csv"]
    with subprocess.Popen(command, stdout=terminal, stderr=terminal, cwd=book, env={**os.environ, "TERM": "xterm"}):
        os.close(terminal)
        shown = b""
        try:
            while piece := os.read(screen, 65536):
                shown += piece
        except OSError:
            os.close(screen)
    assert b"Reading payments.csv" in shown
    assert b"Cumulative, by age" in shown


def test_a_command_imports_only_what_it_uses(book):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *PERILKIT[1:], "triangle", book / "payments.csv"],
        capture_output=True,
        text=True,
    )
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "polars" in imported
    assert imported.isdisjoint(
        {"duckdb", "matplotlib", "docx", "fastexcel", "xlsxwriter", "rich", "scipy", "sklearn", "xgboost"}
    )


EXAMPLES = Path(__file__).parents[2] / "examples"
CHAINED = re.search(r"PARTS := (.*)", (EXAMPLES / "Makefile").read_text())[1].split()


@pytest.mark.parametrize(
    "name", [".", *sorted({path.parent.name for path in EXAMPLES.glob("*/Makefile")} - {*CHAINED})]
)
def test_an_example_builds_and_then_has_nothing_to_do(name, tmp_path):
    environment = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", "HOME": str(tmp_path)}
    make = ["make", "-C", EXAMPLES / name, f"OUT={tmp_path}"]
    done = subprocess.run([*make, "-j2"], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert list(tmp_path.glob("*.html"))
    assert subprocess.run([*make, "--question"], env=environment, capture_output=True).returncode == 0


def test_the_shell_completes_commands_and_options():
    for words, expected in (("perilkit sim", "simulate-storms"), ("perilkit fit wind --footp", "--footprints")):
        asked = {"_PERILKIT_COMPLETE": "complete_bash", "COMP_WORDS": words, "COMP_CWORD": str(words.count(" "))}
        done = subprocess.run(PERILKIT, env=os.environ | asked, capture_output=True, text=True)
        assert done.stdout.split() == [expected]


def test_a_worker_that_reads_reports_loads_no_table_library():
    script = "import sys, perilkit.adjusting.reader.reading; sys.exit('polars' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
