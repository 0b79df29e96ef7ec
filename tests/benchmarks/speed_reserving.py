"""The bootstrap, and back-tests in bulk."""

import sys

from timing import PERILKIT, SHARED, alone, best_of, column, compare, time_pipe


def bootstrap(options):
    path, draws = SHARED / "data/triangles/genins.csv", 50_000 * max(int(options.scale), 1)
    command = [PERILKIT, "chainladder", path, "--range", "bootstrap", "--draws", draws, "--show", "totals"]
    # The peer's job has one size, and more draws at once would not fit in memory.
    batches = f"import runpy, sys; job = runpy.run_path(sys.argv[1])['bootstrap']\nfor _ in range({draws // 50_000}): "
    script = [options.peer_python, "-c", batches + "job(sys.argv[2])", SHARED / "bench/peers.py", path]
    ours, peer = best_of(options.repeats, [command], [script])
    # The two draw different random numbers.
    error, theirs = float(column(ours, "std_error")[0]), float(peer.output.split()[1])
    if abs(error / theirs - 1) > 0.02:
        sys.exit(f"bootstrap: the standard error is {error} in perilkit and {theirs} in the peer")
    title = f"{draws:,} bootstrap draws on Taylor-Ashe (standard error {error:,.0f} and {theirs:,.0f})"
    compare(title, ours, peer, float(column(ours, "bootstrap_mean")[0]), tolerance=0.01)


def backtests(options):
    path = SHARED / "data/triangles/schedule_p.parquet"
    if (copies := int(options.scale)) > 1:
        source, path = path, options.inputs / "companies.parquet"
        query = f"select t.* replace (company_code || '-' || range as company_code) from t, range({copies})"
        time_pipe([PERILKIT, "sql", query, f"t={source}", "-o", path])
    command = [PERILKIT, "chainladder", path, "--value", "cum_paid_loss"]
    command += ["--by", "company_code,line_of_business", "--dev", "development_age", "--as-of", "2007"]
    [ours] = best_of(options.repeats, [[*command, "--range", "calibrated", "--show", "backtest"]])
    count = len(column(ours, "hidden"))
    alone(f"{count:,} back-tests with calibrated ranges", ours)


def close(options):
    """Simulated paid and incurred triangles of ten years: a saved close, then the next with its bridge."""
    segments, path, saved = (
        int(2000 * options.scale),
        options.inputs / "segments.parquet",
        options.inputs / "close.json",
    )
    query = f"""
        select 'S' || s as segment, 2015 + o as origin, 12 * (k + 1) as age, 2000 as premium,
            (1000 + hash(s, o) % 500) * (1 - 0.5 ** (k + 1)) + hash(s, o, k) % 9 as paid,
            (1000 + hash(s, o) % 500) * (1 - 0.3 ** (k + 1)) + hash(k, s, o) % 9 as incurred
        from range({segments}) a(s), range(10) b(o), range(10) c(k) where o + k < 10"""
    time_pipe([PERILKIT, "sql", query, "-o", path])
    command = [PERILKIT, "close", path, "--by", "segment"]
    time_pipe([*command, "--as-of", "2023", "--save", saved, "--overwrite"])
    later = ["--previous", saved, "--discount", "2%", "--save", options.inputs / "next.json", "--overwrite"]
    plain, whole = best_of(options.repeats, [command], [[*command, *later, "--show", "bridge"]])
    alone(f"close of {segments:,} segments", plain)
    alone("the same discounted, saved and bridged from the year before", whole)


def daily(options):
    """Nine years by day, whatever the scale: 5.4 million cells. The aim is 600 MB."""
    payments, triangle = options.inputs / "daily.parquet", options.inputs / "daily.csv"
    query = """
        select date '2016-01-01' + (hash(i) % 3287)::int as loss_date, 100 + hash(i, 1) % 2000 as paid,
            loss_date + floor(-200 * ln((1 + hash(i, 2) % 9999) / 1e4))::int as payment_date
        from range(400000) t(i)"""
    time_pipe([PERILKIT, "sql", query, "-o", payments])
    time_pipe([PERILKIT, "triangle", payments, "--grain", "day", "--as-of", "2024-12-30", "-o", triangle])
    [ours] = best_of(options.repeats, [[PERILKIT, "chainladder", triangle]])
    alone("Mack on a nine-year daily triangle", ours)


JOBS = (bootstrap, backtests, close, daily)
