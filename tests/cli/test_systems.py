"""What a machine may lack, and what differs on Windows and macOS. Both systems are imitated here, not run."""

import concurrent.futures
import errno
import gzip
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import tomllib
import unicodedata
from pathlib import Path

import polars as pl
import psutil
import pytest
from packaging.requirements import Requirement

from perilkit import DataError, scratch, workers
from perilkit.imports import missing_library
from perilkit.tables import database, read_table, write_table, writer
from perilkit.tables.patterns import matching_paths

ROOT = Path(__file__).parents[2]
PERILKIT = [sys.executable, "-m", "perilkit_cli"]
PAYMENTS = "segment,loss_date,payment_date,paid\nGrêle,2023-01-05,2023-12-31,100\nGrêle,2024-02-01,2024-12-31,50\n"
WITHOUT_OPENMP = """
import ctypes
from perilkit_cli.main import main

def load(path, load=ctypes.cdll.LoadLibrary):
    if "xgboost" in str(path):
        raise OSError("Library not loaded: @rpath/libomp.dylib")
    return load(path)

ctypes.cdll.LoadLibrary = load
main()
"""


@pytest.mark.long
@pytest.mark.parametrize(
    "call",
    [
        "fit xgboost claims.csv --target paid --features cover",
        "predict boosted.model claims.csv --movements movements.csv",
    ],
)
def test_a_mac_without_openmp_is_told_how_to_install_it(call, tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/model-format-1/claim-reserves", tmp_path, dirs_exist_ok=True)
    if call.startswith("fit"):
        (tmp_path / "claims.csv").write_text("paid,cover\n" + "".join(f"{n + 1}.5,{n % 3}\n" for n in range(60)))
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_OPENMP, *call.split()], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, "brew install libomp" in done.stderr, "damaged" in done.stderr) == (1, True, False)


@pytest.mark.parametrize(
    ("system", "said", "remedy"),
    [
        ("linux", "libgomp.so.1: cannot open shared object file: No such file or directory", "apt install libgomp1"),
        ("linux", "libexpat.so.1: cannot open shared object file", "libexpat.so.1 is missing; install it"),
        ("darwin", "dlopen(a.so): Library not loaded: /opt/lib/libaec.0.dylib", "libaec.0.dylib is missing"),
        ("win32", "DLL load failed while importing _duckdb: Le module spécifié est introuvable.", "Visual C++"),
    ],
)
def test_a_missing_system_library_is_named_with_its_remedy(monkeypatch, system, said, remedy):
    monkeypatch.setattr(sys, "platform", system)
    assert remedy in str(missing_library(ImportError(said)))


@pytest.mark.long
@pytest.mark.parametrize(
    "call",
    [
        "triangle",
        "triangle payments.csv.gz",
        "triangle western.csv",
        "triangle payments.xlsx",
        "triangle payments.csv --grain day --to parquet",
        "sql from\tp p=payments.csv",
        "sql select\thash(range)\tfrom\trange(100000)",
    ],
)
def test_a_scratch_folder_without_room_is_named(call, tmp_path):
    rows = PAYMENTS + "".join(f"Grêle,2024-12-01,2024-12-{n % 31 + 1:02},{n * 7919 % 10007}\n" for n in range(3000))
    (tmp_path / "payments.csv").write_text(rows)
    (tmp_path / "payments.csv.gz").write_bytes(gzip.compress(rows.encode()))
    (tmp_path / "western.csv").write_text(rows, "cp1252")
    write_table(read_table(tmp_path / "payments.csv"), tmp_path / "payments.xlsx")
    (folder := tmp_path / "scratch").mkdir()
    done = subprocess.run(
        ["bash", "-c", 'ulimit -f 1; exec "$@"', "-", *PERILKIT, *call.split(" ")],
        input=rows,
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(folder), "PYTHONDONTWRITEBYTECODE": "1"},
        capture_output=True,
        text=True,
    )
    last = done.stderr.splitlines()[-1]
    assert (done.returncode, f"scratch folder {folder} " in last, "TMPDIR" in last) == (1, True, True), done.stderr
    assert not list(folder.iterdir())


def test_a_full_disk_is_not_taken_for_a_damaged_input(perilkit, write, monkeypatch):
    def fail(*_):
        raise DataError("a.csv is damaged") from OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("perilkit.tables.formats.opening.as_utf8", lambda *_, **__: fail())
    assert perilkit("triangle", write(PAYMENTS)).refused(1, "scratch folder", "TMPDIR")


def test_a_tmpdir_that_is_passed_over_draws_a_warning(monkeypatch, tmp_path, said):
    monkeypatch.setenv("TMPDIR", str(tmp_path / "absent"))
    monkeypatch.setattr(tempfile, "tempdir", None)
    assert scratch._temporary_folder().is_dir()
    assert "absent, which is missing or closed to you" in said()


def test_scratch_files_that_windows_holds_open_go_just_after_the_end(monkeypatch, tmp_path):
    (folder := tmp_path / "perilkit-é").mkdir()
    (folder / "claims").write_text("private")
    monkeypatch.setattr(scratch, "_folders", [folder])
    monkeypatch.setattr(shutil, "rmtree", lambda *_, **__: None)
    scratch.remove_scratch()
    deadline = time.monotonic() + 60
    while list(tmp_path.iterdir()) and time.monotonic() < deadline:
        time.sleep(0.02)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("refusals", [2, 99])
def test_a_file_held_open_is_waited_for_briefly_and_then_named(monkeypatch, tmp_path, refusals):
    (path := tmp_path / "reserves.csv").write_text("previous")
    attempts, replace = iter(range(99)), Path.replace

    def held_open(draft, target):
        if next(attempts) < refusals:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", held_open)
    monkeypatch.setattr(writer.time, "sleep", lambda _: None)
    if refusals == 2:
        write_table(pl.DataFrame({"a": [1]}), path)
    else:
        with pytest.raises(DataError, match=r"reserves.csv could not be written.*such as Excel.*close it"):
            write_table(pl.DataFrame({"a": [1]}), path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["a\n1\n" if refusals == 2 else "previous"]


def test_the_memory_is_known_without_sysconf(monkeypatch):
    machine = psutil.virtual_memory().total / 1e6
    monkeypatch.delattr(os, "sysconf")
    # A container may have less than its machine.
    assert database.MEMORY_MEGABYTES < database._machine_megabytes.__wrapped__() < machine * 1.02


def test_cores_are_counted_without_affinity_and_within_a_container_s_quota(monkeypatch, write):
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 96)
    for quota, cores in (("max 100000", 96), ("250000 100000", 3)):
        monkeypatch.setattr(workers, "_CPU_QUOTA", write(quota, "cpu.max"))
        assert workers._cores() == cores


def test_windows_gets_no_more_processes_than_it_can_wait_on(monkeypatch):
    sizes = []
    threads = concurrent.futures.ThreadPoolExecutor
    monkeypatch.setattr(concurrent.futures, "ProcessPoolExecutor", lambda count, *_: sizes.append(count) or threads(1))
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.delattr(signal, "pthread_sigmask")
    assert (list(workers.Workers(jobs=96).map(abs, [-1, -2])), sizes) == ([1, 2], [61])


def test_windows_is_given_a_database_of_time_zones():
    needs = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    assert "tzdata" in [
        each.name for each in needs if not each.marker or each.marker.evaluate({"sys_platform": "win32"})
    ]


def test_a_pattern_passes_over_the_lock_of_an_open_workbook_and_takes_a_folder_literally(tmp_path):
    (folder := tmp_path / "Clôture [2024]").mkdir()
    for name in ("b.xlsx", "a.xlsx", "~$a.xlsx"):
        (folder / name).touch()
    assert matching_paths(f"{folder}/*.xlsx") == [f"{folder}/a.xlsx", f"{folder}/b.xlsx"]


def test_a_pattern_finds_accents_however_they_are_stored(perilkit, write):
    write(PAYMENTS, unicodedata.normalize("NFD", "grêle-1.csv"))
    write(PAYMENTS, unicodedata.normalize("NFC", "grêle-2.csv"))
    assert perilkit("sql", "select sum(paid) from p", "p=grêle-*.csv").table.item() == 300


@pytest.mark.long
@pytest.mark.parametrize("code_page", ["cp1252", "cp850", "ascii"])
def test_accented_folders_and_a_narrow_console_change_no_table(tmp_path, code_page):
    (home := tmp_path / "Hélène d'Été").mkdir()
    (home / "réglés.csv.gz").write_bytes(gzip.compress(PAYMENTS.encode()))
    settings = {"HOME": str(home), "TMPDIR": str(home), "PYTHONIOENCODING": code_page}

    def output(*arguments):
        done = subprocess.run([*PERILKIT, *arguments], cwd=tmp_path, env=os.environ | settings, capture_output=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert output("sql", "select distinct segment from p", "p=~/régl*.gz") == "segment\nGrêle\n".encode()
    assert b"--claims" in output("sample", "--help")
    output("sql", "select 'Grêle' as a", "-o", "~/Clôture/a.csv")
    assert (home / "Clôture/a.csv").read_text("utf-8") == "a\nGrêle\n"


@pytest.mark.parametrize("code_page", ["cp850", "cp437", "cp1252"])
def test_accents_that_powershell_garbles_draw_a_warning(perilkit, write, code_page):
    misread = PAYMENTS.encode().decode(code_page)
    piped = perilkit("triangle", "--by", "segment", stdin=misread.encode("ascii", "replace"))
    assert "'Gr??le', which looks like an accent garbled" in piped.err
    for encoding in ("utf-16", "utf-8"):
        redirected = perilkit("triangle", write(misread.encode(encoding)), "--by", "segment")
        assert (redirected.code, redirected.err.count("garbled"), "-o FILE" in redirected.err) == (0, 1, True)


@pytest.mark.parametrize("text", ["Grêle", "SÃO PAULO", "paid twice?", "http://a.example/claim?id=3", "?", "???"])
def test_sound_text_draws_no_such_warning(perilkit, text):
    outcome = perilkit("sql", "from stdin", stdin=f"label,n\n{text},1\n")
    assert (outcome.code, "garbled" in outcome.err) == (0, False)
