"""A real Dask cluster on this machine's loopback address."""

import os
import signal
import time
from functools import partial
from pathlib import Path

import pytest

from perilkit.workers import Workers

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.xdist_group("cluster")

RESERVES = Path(__file__).parents[1] / "fixtures/model-format-1/claim-reserves"
CALLS = {
    "reports": "extract-reports firm/reports --no-cache",
    "simulation": "simulate-storms --years 300000 --frequency poisson:0.5 --severity lognormal:2,1.2 --to parquet",
    "bootstrap": "chainladder triangle.csv --range bootstrap --draws 12000",
    "back-test": "chainladder triangle.csv --show backtest",
    "claim back-test": "fit claim-reserves {reserves}/claims.csv --movements {reserves}/movements.csv --as-of 2024 "
    "--refits 2 --grid trees=5 --show backtest --backtests 1",
    "claim simulation": "predict {reserves}/boosted.model {reserves}/claims.csv --movements {reserves}/movements.csv "
    "--draws 20",
    "grid": "fit xgboost {portfolio}/claims.csv --target cost --features rooms,zone --grid depth=2,3,4 --trees 10 "
    "--validate none --show search",
}


@pytest.fixture(scope="module")
def cluster():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **settings) as started:
        yield started


@pytest.mark.parametrize("name", CALLS)
def test_the_output_is_the_same_on_one_core_on_two_and_on_a_cluster(perilkit, cluster, book, portfolio, name):
    if name == "reports":
        perilkit("sample", "reports", "firm", "--claims", "50")
    perilkit("triangle", book / "payments.csv", "-o", "triangle.csv")
    call = CALLS[name].format(portfolio=portfolio, reserves=RESERVES).split()
    before = cluster.scheduler.n_tasks
    ways = [["--jobs", "1"], ["--jobs", "2"], ["--cluster", cluster.scheduler_address]]
    one, *others = [perilkit(*call, *way) for way in ways]
    assert one.code == 0, one.err
    assert others == [one, one]
    assert cluster.scheduler.n_tasks > before


def test_a_worker_killed_mid_run_changes_nothing(cluster, tmp_path):
    def square(mark, number):
        if number == 5 and not Path(mark).exists():
            Path(mark).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(0.01)
        return number**2

    results = Workers(cluster=cluster.scheduler_address).map(partial(square, str(tmp_path / "killed")), range(30))
    assert list(results) == [number**2 for number in range(30)]
    assert (tmp_path / "killed").exists()
