"""Triangles, joins, GLMs and events."""

import subprocess
import sys
from pathlib import Path

from timing import PERILKIT, SHARED, alone, best_of, column, compare, peer_job, time_pipe


def raa(options):
    path = SHARED / "data/triangles/raa.csv"
    ours, peer = best_of(options.repeats, [[PERILKIT, "chainladder", path]], peer_job(options, "mack", path))
    compare("Mack on RAA", ours, peer, sum(map(float, column(ours, "reserve"))))


def payments(options):
    if not (options.inputs / "payments.csv").exists():
        subprocess.run([sys.executable, SHARED / "bench/workloads.py", options.inputs, str(options.scale)], check=True)
    for path in (options.inputs / "payments.parquet", options.inputs / "payments.csv"):
        pipe = [[PERILKIT, "triangle", path, "--grain", "quarter", "--by", "segment"], [PERILKIT, "chainladder"]]
        peers = [peer_job(options, job, path) for job in ("triangle_mack", "floor_triangle")]
        ours, peer, floor = best_of(options.repeats, pipe, *peers)
        compare(f"{path.name} to Mack by segment", ours, peer, sum(map(float, column(ours, "reserve"))))
        alone("DuckDB's sums alone, unchecked", floor)


def join(options):
    folder, claims = options.inputs, int(10_000_000 * options.scale)
    if not (folder / "movements.csv").exists():
        subprocess.run([sys.executable, Path(__file__).with_name("join_inputs.py"), folder, str(claims)], check=True)
    tables = ["--risks", folder / "risks.csv", "--movements", folder / "movements.csv"]
    ours = time_pipe([PERILKIT, "join", folder / "claims.csv", *tables, "-o", folder / "joined.parquet"])
    count = time_pipe([PERILKIT, "sql", "select count(rooms) as matched from joined", folder / "joined.parquet"])
    if column(count, "matched") != [str(claims)]:
        sys.exit(f"join: {count.output} of {claims} claims found their risk")
    alone(f"{claims:,} claims joined, from CSV", ours)


def glm(options):
    path = SHARED / "data/pricing/freMTPL2freq.parquet"
    if (copies := int(options.scale)) > 1:
        source, path = path, options.inputs / "policies.parquet"
        time_pipe([PERILKIT, "sql", f"select t.* from t, range({copies})", f"t={source}", "-o", path])
    features = "Area,VehBrand,VehGas,Region,VehPower,VehAge,DrivAge,BonusMalus"
    command = [PERILKIT, "fit", "glm", path, "--target", "ClaimNb", "--exposure", "Exposure", "--features", features]
    command += ["--family", "poisson", "--show", "coefficients", "-o", options.inputs / "frequency.model"]
    pipes = [command], [[*command, "--validate", "none"]], peer_job(options, "glm_glum", path)
    *timings, peer = best_of(options.repeats, *pipes)
    for fits, ours in zip(("validated", "fitted once"), timings, strict=True):
        title = f"Poisson GLM, {678_013 * max(copies, 1):,} policies, {fits}"
        # The peer stops at a looser tolerance.
        compare(title, ours, peer, float(column(ours, "estimate")[-1]), tolerance=1e-4)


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
        alone(f"{claims:,} claims with movements, {title}", ours)


JOBS = (raa, payments, join, glm, event)
