"""A real Dask cluster on this machine's loopback address."""

import os
import signal
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from perilkit.samples import hail, wind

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
    "wind": "fit wind exposure.csv --claims claims.csv --footprints footprints.csv --places places.csv "
    "--features occupancy --one-family --draws 20 -o wind.model",
    "hail": "fit hail features.csv -o hail.model",
    "catalogue": "predict curve.model policies.csv --footprints catalogue.csv --events rates.csv --show elt "
    "--by department",
}


@pytest.fixture(scope="module")
def cluster():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **settings) as started:
        yield started


def write_inputs(name, perilkit, book):
    rng = np.random.default_rng(2)
    if name == "reports":
        perilkit("sample", "reports", "firm", "--claims", "50")
    elif name == "catalogue":
        perilkit("sample", "vulnerability", ".")
        perilkit("fit", "vulnerability", "curve.csv", "-o", "curve.model")
    elif name == "wind":
        tables = wind.simulate(rng)
        tables["claims"] = tables["claims"].filter(pl.col("event_id").is_in(["W18", "W22", "W24"]))
        postcodes = tables["places"]["postcode"].gather_every(6).to_list()
        for stem in ("exposure", "claims", "footprints", "places"):
            tables[stem].filter(pl.col("postcode").is_in(postcodes)).write_csv(f"{stem}.csv")
    elif name == "hail":
        tables = hail.simulate(rng, hail.World(events=6, side=32, zone_side=8))
        for stem in ("grid", *(stems := ("cells", "events", "exposure", "claims"))):
            tables[stem].write_csv(f"{stem}.csv")
        perilkit("hail-aggregate", "grid.csv", *(f"--{stem}={stem}.csv" for stem in stems), "-o", "features.csv")
    else:
        perilkit("triangle", book / "payments.csv", "-o", "triangle.csv")


@pytest.mark.parametrize("name", CALLS)
def test_the_output_is_the_same_on_one_core_on_two_and_on_a_cluster(perilkit, cluster, book, portfolio, name):
    write_inputs(name, perilkit, book)
    call = CALLS[name].format(portfolio=portfolio, reserves=RESERVES).split()
    before = cluster.scheduler.n_tasks
    ways = [["--jobs", "1"], ["--jobs", "2"], ["--cluster", cluster.scheduler_address]]
    one, *others = [(perilkit(*call, *way), [path.read_bytes() for path in Path().glob("*.model")]) for way in ways]
    assert one[0].code == 0, one[0].err
    assert others == [one, one]
    assert cluster.scheduler.n_tasks > before


class KillMidRun(distributed.SchedulerPlugin):
    """Once a first result is in, kills a worker that still has a task, and records the tasks taken back from it."""

    def __init__(self, cluster):
        self.cluster, self.killed, self.taken_back = cluster, None, []

    def transition(self, key, start, finish, *_, **__):
        busy = [worker for worker in self.cluster.scheduler.workers.values() if worker.processing]
        if finish == "memory" and busy and not self.killed:
            self.killed = self.cluster.workers[busy[0].name].pid
            os.kill(self.killed, signal.SIGKILL)
        elif self.killed and start == "processing" and finish != "memory":
            self.taken_back.append(key)


def test_a_worker_killed_mid_run_changes_nothing(perilkit, cluster):
    call = CALLS["simulation"].replace("300000", "2000000").split()
    killer = KillMidRun(cluster)
    cluster.scheduler.add_plugin(killer, name="killer")
    disturbed = perilkit(*call, "--cluster", cluster.scheduler_address)
    cluster.scheduler.remove_plugin("killer")
    assert killer.taken_back
    assert disturbed.code == 0
    assert disturbed == perilkit(*call, "--jobs", "1")
