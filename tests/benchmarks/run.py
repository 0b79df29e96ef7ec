"""Time perilkit beside its peers, as whole processes, on the inputs of the shared bench folder. Linux only."""

import argparse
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


def peer_job(options, *arguments):
    return [[options.peer_python, SHARED / "bench/peers.py", *arguments]]


def raa(options):
    path = SHARED / "data/triangles/raa.csv"
    ours, peer = best_of(options.repeats, [[PERILKIT, "chainladder", path]], peer_job(options, "mack", path))
    compare("Mack on RAA", ours, peer, sum(map(float, column(ours, "reserve"))))


def payments(options):
    if not (options.inputs / "payments.csv").exists():
        subprocess.run([sys.executable, SHARED / "bench/workloads.py", options.inputs, str(options.scale)], check=True)
    for path in (options.inputs / "payments.parquet", options.inputs / "payments.csv"):
        pipe = [[PERILKIT, "triangle", path, "--grain", "quarter", "--by", "segment"], [PERILKIT, "chainladder"]]
        ours, peer = best_of(options.repeats, pipe, peer_job(options, "triangle_mack", path))
        compare(f"{path.name} to Mack by segment", ours, peer, sum(map(float, column(ours, "reserve"))))


def join(options):
    folder, claims = options.inputs, int(10_000_000 * options.scale)
    if not (folder / "movements.csv").exists():
        subprocess.run([sys.executable, Path(__file__).with_name("join_inputs.py"), folder, str(claims)], check=True)
    tables = ["--risks", folder / "risks.csv", "--movements", folder / "movements.csv"]
    ours = time_pipe([PERILKIT, "join", folder / "claims.csv", *tables, "-o", folder / "joined.parquet"])
    count = time_pipe([PERILKIT, "sql", "select count(rooms) as matched from joined", folder / "joined.parquet"])
    if column(count, "matched") != [str(claims)]:
        sys.exit(f"join: {count.output} of {claims} claims found their risk")
    print(f"| {claims:,} claims joined, from CSV | {ours.seconds:.1f} s, {ours.megabytes:,.0f} MB | | | |")


def glm(options):
    path = SHARED / "data/pricing/freMTPL2freq.parquet"
    features = "Area,VehBrand,VehGas,Region,VehPower,VehAge,DrivAge,BonusMalus"
    command = [PERILKIT, "fit", "glm", path, "--target", "ClaimNb", "--exposure", "Exposure", "--features", features]
    command += ["--family", "poisson", "--show", "coefficients", "-o", options.inputs / "frequency.model"]
    ours, peer = best_of(options.repeats, [command], peer_job(options, "glm_glum", path))
    # The peer stops at a looser tolerance.
    compare("Poisson GLM, 678,013 policies", ours, peer, float(column(ours, "estimate")[-1]), tolerance=1e-4)


def event(options):
    folder = options.inputs / "events"
    if not folder.exists():
        subprocess.run(
            [sys.executable, Path(__file__).with_name("event_inputs.py"), folder, str(int(250_000 * options.scale))],
            check=True,
        )
    command = [PERILKIT, "event-project", folder / "claims.csv", "--as-of", "2024-11-27"]
    command += ["--events", folder / "events.csv", "--movements", folder / "movements.csv"]
    every = time_pipe(command)
    timings = best_of(options.repeats, [[*command, "--event", column(every, "event_id")[-1]]], [command])
    claims = sum(map(int, column(every, "reported")))
    for title, ours in zip(("the newest event", f"all {len(column(every, 'day'))} events"), timings, strict=True):
        print(f"| {claims:,} claims with movements, {title} | {ours.seconds:.2f} s, {ours.megabytes:,.0f} MB | | | |")


JOBS = {job.__name__: job for job in (raa, payments, join, glm, event)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"any of {', '.join(JOBS)}; all by default")
    parser.add_argument("--peer-python", required=True, help="a Python with the packages of peers.txt")
    parser.add_argument("--scale", type=float, default=1.0)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    options.inputs = ROOT / "build" / f"bench-{options.scale:g}"
    options.inputs.mkdir(parents=True, exist_ok=True)
    print("| work | perilkit | peer | times sooner | figure that both give |\n|---|---|---|---|---|")
    for name in options.jobs or JOBS:
        JOBS[name](options)
