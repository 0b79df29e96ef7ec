"""Timing whole processes beside a peer. Linux only."""

import csv
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
SHARED = Path(os.environ.get("PERILKIT_SHARED", ROOT.parent / "shared"))
PERILKIT = Path(sys.executable).with_name("perilkit")


class Timing(NamedTuple):
    seconds: float
    megabytes: float  # the peaks of a pipe's processes, added up
    output: str


def time_pipe(*commands):
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started, processes, feed = time.perf_counter(), [], subprocess.DEVNULL
        for command in commands:
            sink = output if command is commands[-1] else subprocess.PIPE
            processes.append(subprocess.Popen(list(map(str, command)), stdin=feed, stdout=sink, stderr=errors))
            feed = processes[-1].stdout
        ends = [os.wait4(process.pid, 0) for process in processes]
        seconds = time.perf_counter() - started
        output.seek(0)
        errors.seek(0)
        if any(status for _, status, _ in ends):
            sys.exit(f"{commands} failed:\n{errors.read()}")
        return Timing(seconds, sum(usage.ru_maxrss for *_, usage in ends) / 1024, output.read())


def best_of(repeats, *pipes):
    """The pipes take turns, so that a slow spell of the machine falls on each."""
    rounds = [[time_pipe(*pipe) for pipe in pipes] for _ in range(repeats)]
    return [min(timings)._replace(megabytes=max(t.megabytes for t in timings)) for timings in zip(*rounds, strict=True)]


def column(timing, name):
    return [row[name] for row in csv.DictReader(timing.output.splitlines())]


def compare(title, ours, peer, figure, tolerance=1e-7):
    theirs = float(peer.output.split()[0])
    if abs(figure - theirs) > tolerance * abs(theirs):
        sys.exit(f"{title}: perilkit gives {figure} and the peer {theirs}")
    print(
        f"| {title} | {ours.seconds:.2f} s, {ours.megabytes:,.0f} MB | {peer.seconds:.2f} s, {peer.megabytes:,.0f} MB "
        f"| {peer.seconds / ours.seconds:.1f} | {figure:,.7g} |",
        flush=True,
    )


def alone(title, ours):
    print(f"| {title} | {ours.seconds:.2f} s, {ours.megabytes:,.0f} MB | | | |", flush=True)


def peer_job(options, *arguments):
    return [[options.peer_python, SHARED / "bench/peers.py", *arguments]]
