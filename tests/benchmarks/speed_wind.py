"""Lothar's footprint on every French commune. There is no peer. A larger scale puts several places in each commune."""

import sys

from timing import PERILKIT, SHARED, alone, best_of, column, time_pipe

# The list has a row for each commune and postcode, and rows for former communes.
HOUSEHOLDS = """
select insee_com || repeat('+', range) as insee_com, first(lat) + range / 1000 as lat, first(lng) as lon,
    first(population_2021) as population, first(menages_2021) as policies
from communes, range({copies}) where commune_type <> 'COMD' group by insee_com, range order by 1
"""


def lothar(options):
    folder, data = options.inputs / "wind", SHARED / "data"
    model, households = folder / "wind.model", folder / "households.csv"
    if not households.exists():
        time_pipe([PERILKIT, "sample", "wind", folder])
        tables = [part for name in ("claims", "footprints", "places") for part in (f"--{name}", folder / f"{name}.csv")]
        time_pipe([PERILKIT, "fit", "wind", folder / "exposure.csv", *tables, "-o", model])
        query = HOUSEHOLDS.format(copies=max(int(options.scale), 1))
        time_pipe([PERILKIT, "sql", query, data / "geo/communes.csv", "-o", households])
    gusts = [PERILKIT, "footprint", data / "wind/wisc_fp_eraint_1999122606_507_0.nc", "--places", households]
    loss = [PERILKIT, "predict", model, "--assume", "occupancy=owner_house,norm_zone=3,company=1"]
    maps = ["--zones", data / "geo/departements-version-simplifiee.geojson", "--report", folder / "lothar.html"]
    timings = best_of(options.repeats, [gusts, loss], [gusts, [*loss, *maps]])
    for title, ours in zip(("", ", with three maps"), timings, strict=True):
        if (priced := len(list(filter(None, column(ours, "prediction"))))) < 34_000:
            sys.exit(f"lothar: only {priced} communes have a loss")
        alone(f"Lothar on {priced:,} places{title}", ours)


JOBS = (lothar,)
