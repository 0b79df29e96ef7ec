"""Claim-by-claim reserving: a million claims fitted, then simulated 100 times."""

import resource
import subprocess

from timing import PERILKIT, column, time_pipe


def _cpu_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _fit_and_simulate(options, engine):
    folder, claims = options.inputs / "claim-reserves", int(1_000_000 * options.scale)
    if not (folder / "truth_claims.parquet").exists():
        subprocess.run(
            [PERILKIT, "sample", "claim-reserves", folder, "--claims", str(claims), "--to", "parquet"], check=True
        )
    book, model = [folder / "claims.parquet", "--movements", folder / "movements.parquet"], folder / f"{engine}.model"
    truth = time_pipe([PERILKIT, "sql", "select sum(reserve) as reserve from truth", folder / "truth.parquet"])
    steps = {
        "fitted": ["fit", "claim-reserves", *book, "--as-of", "2024-12-31", "--engine", engine, "-o", model],
        "simulated 100 times": ["predict", model, *book, "--draws", "100", "--show", "totals"],
    }
    for step, arguments in steps.items():
        before = _cpu_seconds()
        ours = time_pipe([PERILKIT, *arguments])
        cost = f"{ours.seconds:.0f} s ({_cpu_seconds() - before:.0f} s of CPU), {ours.megabytes:,.0f} MB"
        print(f"| {claims:,} claims {step}, {engine} | {cost} | | | |", flush=True)
    error = float(column(ours, "reserve")[0]) / float(column(truth, "reserve")[0]) - 1
    print(f"| its reserve against the truth | {error:+.1%} | | | |", flush=True)


def claim_reserves(options):
    _fit_and_simulate(options, "boosted")


def claim_reserves_gru(options):
    _fit_and_simulate(options, "gru")


JOBS = (claim_reserves, claim_reserves_gru)
