"""Hail features."""

import subprocess
import sys

from timing import PERILKIT, SHARED, best_of, column, peer_job

_WRITE = """
import sys, numpy, workloads
grid, cells = workloads.hail(numpy.random.default_rng(1), int(366 * float(sys.argv[2]) ** 0.5))
grid.write_parquet(sys.argv[1] + "/hail_grid.parquet")
cells.write_parquet(sys.argv[1] + "/hail_cells.parquet")
"""
_TOTAL = "import sys, polars; print(polars.scan_parquet(sys.argv[1]).select(polars.sum('hail_cm')).collect().item())"


def hail(options):
    grid, cells = (options.inputs / f"hail_{name}.parquet" for name in ("grid", "cells"))
    if not cells.exists():
        command = [sys.executable, "-B", "-c", _WRITE, options.inputs, str(options.scale)]
        subprocess.run(command, cwd=SHARED / "bench", check=True)
    pipe = [[PERILKIT, "hail-aggregate", grid, "--cells", cells]]
    ours, peer = best_of(options.repeats, pipe, peer_job(options, "hail_pandas", grid))
    # The peer prints only the shape of its table, so the sum of all sizes is checked against the file.
    total = sum(map(float, column(ours, "sum_sum")))
    if total != float(subprocess.check_output([sys.executable, "-c", _TOTAL, grid])):
        sys.exit(f"hail: the zones' sizes add up to {total}, which is not the grid's sum")
    print(
        f"| hail features, all of them against a third | {ours.seconds:.2f} s, {ours.megabytes:,.0f} MB "
        f"| {peer.seconds:.2f} s, {peer.megabytes:,.0f} MB | {peer.seconds / ours.seconds:.1f} | |",
        flush=True,
    )


JOBS = (hail,)
