"""The bootstrap, and back-tests in bulk."""

import sys

from timing import PERILKIT, SHARED, best_of, column, compare, peer_job


def bootstrap(options):
    path, draws = SHARED / "data/triangles/genins.csv", int(50_000 * options.scale)
    command = [PERILKIT, "chainladder", path, "--range", "bootstrap", "--draws", draws, "--show", "totals"]
    if options.scale != 1:  # the peer's job has one size, and would need 25 GB at ten times it
        [ours] = best_of(options.repeats, [command])
        print(f"| {draws:,} bootstrap draws | {ours.seconds:.2f} s, {ours.megabytes:,.0f} MB | | | |")
        return
    ours, peer = best_of(options.repeats, [command], peer_job(options, "bootstrap", path))
    # The two draw different random numbers.
    error, theirs = float(column(ours, "std_error")[0]), float(peer.output.split()[1])
    if abs(error / theirs - 1) > 0.02:
        sys.exit(f"bootstrap: the standard error is {error} in perilkit and {theirs} in the peer")
    title = f"50,000 bootstrap draws on Taylor-Ashe (standard error {error:,.0f} and {theirs:,.0f})"
    compare(title, ours, peer, float(column(ours, "bootstrap_mean")[0]), tolerance=0.01)


def backtests(options):
    command = [PERILKIT, "chainladder", SHARED / "data/triangles/schedule_p.parquet", "--value", "cum_paid_loss"]
    command += ["--by", "company_code,line_of_business", "--dev", "development_age", "--as-of", "2007"]
    [ours] = best_of(options.repeats, [[*command, "--range", "calibrated", "--show", "backtest"]])
    count = len(column(ours, "hidden"))
    print(f"| {count:,} back-tests with calibrated ranges | {ours.seconds:.2f} s, {ours.megabytes:,.0f} MB | | | |")


JOBS = (bootstrap, backtests)
