"""A cluster that fails, started on this machine's loopback address: each failure ends in one line."""

import json
import logging
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from functools import partial

import pytest

from perilkit import DataError, cluster
from perilkit.workers import Workers

pytest.importorskip("distributed")
pytestmark = [pytest.mark.long, pytest.mark.xdist_group("cluster")]
OLD_DASK = """
from distributed import versions
versions.get_package_info = lambda names, real=versions.get_package_info: real(names) | {"dask": "2025.1.0"}
"""
STORMS = ["simulate-storms", "--years", "1000", "--frequency", "poisson:3", "--severity", "lognormal:2,1.2"]


@pytest.fixture
def start(tmp_path):
    """Start a scheduler and a worker, each after a line of Python, and return the address and the two processes."""
    with ExitStack() as stack:

        def dask(before, *arguments):
            script = f"{before}\nfrom dask.__main__ import main\nmain()"
            local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            command = [sys.executable, "-c", script, *arguments, *local]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        def both(*, in_scheduler="", in_worker=""):
            scheduler = dask(in_scheduler, "scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
            while not (address := address_in(tmp_path / "scheduler.json")):
                assert scheduler.poll() is None
                time.sleep(0.05)
            if in_worker is None:
                return address, scheduler, None
            return address, scheduler, dask(in_worker, "worker", address, "--nthreads", "1", "--no-nanny")

        yield both


def address_in(path):
    try:
        return json.loads(path.read_text())["address"]
    except (OSError, ValueError):
        return None


@pytest.fixture(autouse=True)
def _patient_at_the_start(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 120)


@pytest.mark.parametrize(
    ("victim", "number", "words"),
    [
        ("worker", signal.SIGKILL, "no worker is left"),
        ("scheduler", signal.SIGKILL, "the scheduler went away"),
        ("scheduler", signal.SIGSTOP, "stopped answering"),
    ],
)
def test_a_loss_in_the_middle_of_the_work_is_reported(start, monkeypatch, capfd, caplog, victim, number, words):
    address, scheduler, worker = start()
    results = Workers(cluster=address).map(time.sleep, [0, *[1000] * 9])
    next(results)
    monkeypatch.setattr(cluster, "LOST_SECONDS", 5 if victim == "worker" else 2)
    os.kill((worker if victim == "worker" else scheduler).pid, number)
    with pytest.raises(DataError, match=words):
        next(results)
    assert (capfd.readouterr().err, [each for each in caplog.records if each.levelno >= logging.WARNING]) == ("", [])


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ({"in_worker": "import perilkit; perilkit.__version__ = '0.1.0'"}, "a worker has perilkit 0.1.0, and this"),
        ({"in_worker": "import sys; sys.modules['perilkit'] = None"}, "does not have perilkit installed"),
        (
            {"in_scheduler": OLD_DASK, "in_worker": None},
            "the scheduler has dask 2025.1.0, and this",
        ),
    ],
)
def test_another_version_is_refused_before_the_work(perilkit, start, setting, words):
    outcome = perilkit(*STORMS, "--cluster", start(**setting)[0])
    assert outcome.refused(1, words)
    assert len(outcome.err.splitlines()) == 1


def test_a_worker_that_joins_later_checks_its_own_version():
    with pytest.raises(DataError, match=r"this machine 0\.1\.0"):
        cluster._Call(partial(abs, -1), (), "0.1.0")()
