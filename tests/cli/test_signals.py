"""An interrupt, a termination or a hang-up stops any command at once, in silence, and leaves nothing behind.

No test counts on a command being slow: each either cannot end, or has an output that nobody reads. A signal is sent on
evidence of work, and the time to stop is counted in CPU seconds, which a loaded machine does not stretch.
"""

import contextlib
import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import time

import psutil
import pytest

from command_calls import CALLS, with_gzipped_input
from perilkit_cli import signals

pytestmark = pytest.mark.xdist_group("every_input")
PERILKIT = [sys.executable, "-m", "perilkit_cli"]
SIGNALS = [signal.SIGINT, signal.SIGTERM, signal.SIGHUP]
PATIENCE_SECONDS = 120
ENDLESS_QUERY = "select count(*) from range(100000000) a, range(100000000) b where hash(a.range + b.range) = 1"
STORMS = "simulate-storms --years 1000000000 --frequency poisson:3 --severity lognormal:2,1.2"
# Each spends its time in another library.
ENDLESS = {
    "duckdb": f"sql '{ENDLESS_QUERY}'",
    "numpy": f"{STORMS} --show summary",
    "xgboost": "fit xgboost costs.csv --target cost --features rooms --validate none --trees 999999 --patience 0",
}


class Running:
    """A command in a session of its own, with its own TMPDIR, and a standard output that is already full."""

    def __init__(self, command, folder, scratch, ignored=()):
        def set_signals():
            for number in SIGNALS:
                signal.signal(number, signal.SIG_IGN if number in ignored else signal.SIG_DFL)

        self.scratch = scratch
        self._unread, output = os.pipe()
        os.set_blocking(output, False)
        with contextlib.suppress(BlockingIOError):
            while os.write(output, bytes(4096)):
                pass
        os.set_blocking(output, True)
        self.process = psutil.Popen(
            command,
            cwd=folder,
            env=os.environ | {"TMPDIR": str(scratch)},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.PIPE,
            start_new_session=True,
            preexec_fn=set_signals,
        )
        os.close(output)

    def wait_until(self, evidence):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not evidence():
            assert self.process.poll() is None, self.process.stderr.read()
            assert time.monotonic() < deadline, "no sign of work"
            time.sleep(0.01)

    def cpu_seconds(self):
        return sum(self.process.cpu_times()[:2])

    def wait_for_work(self, seconds):
        goal = self.cpu_seconds() + seconds
        self.wait_until(lambda: self.cpu_seconds() > goal)

    def has_scratch_copy(self):
        return any(files for _, _, files in os.walk(self.scratch))

    def has_loaded(self, library):
        return any(library in each.path for each in self.process.memory_maps())

    def stop(self, number, *, whole_group=False):
        """Send a signal, and check all that must follow."""
        children, before = self.process.children(recursive=True), self.cpu_seconds()
        (os.killpg if whole_group else os.kill)(self.process.pid, number)
        self.wait_until_dead()
        assert self.cpu_seconds() - before < 2
        assert (self.process.wait(), list(self.scratch.iterdir())) == (128 + number, [])
        deadline = time.monotonic() + PATIENCE_SECONDS
        while any(map(is_alive, children)):  # they are killed, but may still await their turn to die
            assert time.monotonic() < deadline, "a child is left"
            time.sleep(0.01)
        said = self.process.stderr.read().decode().splitlines()
        assert [line for line in said if ": note: " not in line and ": warning: " not in line] == []

    def wait_until_dead(self):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while is_alive(self.process):
            assert time.monotonic() < deadline, "the signal was ignored"
            time.sleep(0.005)

    def close(self):
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
        self.process.stderr.close()
        os.close(self._unread)


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture
def start(tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    with contextlib.ExitStack() as stack:
        yield lambda command, folder=tmp_path, **more: stack.enter_context(
            contextlib.closing(Running(command, folder, scratch, **more))
        )


@pytest.mark.long
@pytest.mark.parametrize("name", [name for name, call in CALLS.items() if ".csv" in call])
def test_each_signal_stops_each_command_and_its_copy_of_the_input_goes(start, every_input, name):
    arguments = with_gzipped_input(shlex.split(CALLS[name]), every_input)
    for number in SIGNALS:
        running = start([*PERILKIT, *arguments], every_input)
        running.wait_until(running.has_scratch_copy)
        running.stop(number)


@pytest.mark.long
@pytest.mark.parametrize("number", SIGNALS)
@pytest.mark.parametrize(
    ("library", "loaded"),
    [("duckdb", "duckdb"), ("numpy", "numpy"), ("xgboost", "libxgboost")],
)
def test_a_command_stops_in_the_middle_of_endless_work(start, every_input, library, loaded, number):
    running = start([*PERILKIT, *shlex.split(ENDLESS[library])], every_input)
    running.wait_until(lambda: running.has_loaded(loaded))
    running.wait_for_work(0.8)
    running.stop(number)


IN_ONE_NATIVE_CALL = """
import numpy as np, polars as pl
from perilkit.scratch import scratch_path
from perilkit_cli import main

def run(_):
    numbers = pl.LazyFrame({{"n": range(300_000)}})
    scratch_path().write_text("claims")
    {call}

main.run = run
main.main()
"""


@pytest.mark.long
@pytest.mark.parametrize("number", SIGNALS)
@pytest.mark.parametrize(
    "call",
    [
        "numbers.join(numbers, how='cross').select(pl.max_horizontal('*').sum()).collect(engine='streaming')",
        "np.broadcast_to(1.0, (10**7, 10**7)).sum()",
    ],
    ids=["polars", "numpy"],
)
def test_one_call_that_never_returns_to_python_is_stopped(start, call, number):
    running = start([sys.executable, "-c", IN_ONE_NATIVE_CALL.format(call=call)])
    running.wait_until(running.has_scratch_copy)
    running.wait_for_work(0.2)
    running.stop(number)


@pytest.mark.long
@pytest.mark.parametrize("number", SIGNALS)
def test_an_output_that_is_being_written_leaves_no_draft(start, tmp_path, number):
    name = "years.csv"
    (tmp_path / name).write_text("previous")
    running = start([*PERILKIT, *STORMS.split(), "-o", name])
    running.wait_until(lambda: any(path.stat().st_size for path in tmp_path.glob(".*.part")))
    running.stop(number)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir() if path.is_file()] == [(name, "previous")]


@pytest.mark.long
@pytest.mark.parametrize("number", SIGNALS)
@pytest.mark.parametrize("whole_group", [False, True], ids=["by kill", "by the terminal"])
def test_workers_end_with_the_command_even_as_they_start(start, every_input, tmp_path, number, whole_group):
    for copy in range(100):
        shutil.copytree(every_input / "firm/reports", tmp_path / f"reports/{copy}", copy_function=os.link)
    running = start([*PERILKIT, "extract-reports", "reports", "--no-cache", "--jobs", "2"])
    running.wait_until(lambda: len(running.process.children()) > 2)
    running.stop(number, whole_group=whole_group)


WITH_A_CONVERTER = """
import subprocess, sys
from perilkit.scratch import scratch_path
from perilkit.workers import Workers
from perilkit_cli import main

def convert(_):
    scratch_path().write_text("a report")
    subprocess.run(["sh", "-c", "sleep 1000 & wait"], start_new_session=True)

if __name__ == "__main__":
    main.run = lambda _: list(Workers(2).map(convert, range(2)))
    main.main()
"""


@pytest.mark.long
@pytest.mark.parametrize("number", SIGNALS)
@pytest.mark.parametrize("whole_group", [False, True], ids=["by kill", "by the terminal"])
def test_a_worker_s_own_programs_and_files_go_too(start, tmp_path, number, whole_group):
    (tmp_path / "script.py").write_text(WITH_A_CONVERTER)
    running = start([sys.executable, "script.py"])
    running.wait_until(lambda: [each.name() for each in running.process.children(recursive=True)].count("sleep") == 2)
    running.stop(number, whole_group=whole_group)


@pytest.mark.long
def test_under_nohup_a_hang_up_changes_nothing(start):
    running = start([*PERILKIT, "sql", ENDLESS_QUERY], ignored=[signal.SIGHUP])
    running.wait_until(lambda: running.has_loaded("duckdb"))
    running.process.send_signal(signal.SIGHUP)
    running.wait_for_work(0.5)
    running.stop(signal.SIGTERM)


def test_signals_reach_the_socket_that_stands_for_the_pipe_on_windows():
    receive, sending_end = signals._socket_pair()
    handler, wakeup = signal.signal(signal.SIGUSR1, lambda *_: None), signal.set_wakeup_fd(sending_end)
    try:
        signal.raise_signal(signal.SIGUSR1)
        assert receive(1) == bytes([signal.SIGUSR1])
    finally:
        signal.set_wakeup_fd(wakeup)
        signal.signal(signal.SIGUSR1, handler)
        socket.close(sending_end)
