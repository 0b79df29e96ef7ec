"""A small working call of every command, for the tests that try one thing on all of them."""

import contextlib
import gzip
import importlib
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import polars as pl
import typer

from perilkit.samples import events, hail, pricing, wind
from perilkit_cli.main import build_app, run
from perilkit_cli.predict import KINDS_WITH_OWN_OPTIONS

_MODELS = Path(__file__).parent / "fixtures/model-format-1"
_EVENTS = "events/claims.csv --events events/events.csv --movements events/movements.csv"
_RESERVES = "models/claim-reserves/claims.csv --movements models/claim-reserves/movements.csv"
_COSTS = "costs.csv --target cost --features rooms,zone"
_GUSTS = "wind/exposure.csv --footprints wind/footprints.csv"
# The first table that a call names is the one that it reads first.
CALLS = {
    "inspect": "inspect events/claims.csv",
    "event-project": f"event-project {_EVENTS} --as-of 2024-11-27",
    "footprint": "footprint wind/readings.csv --stations wind/stations.csv --places wind/places.csv "
    "--events wind/events.csv",
    "hail-aggregate": "hail-aggregate hail/grid.csv --cells hail/cells.csv --events hail/events.csv "
    "--exposure hail/exposure.csv --claims hail/claims.csv",
    "triangle": "triangle payments.csv",
    "chainladder": "chainladder triangle.csv",
    "close": "close triangles.csv",
    "extract-reports": "extract-reports firm/reports --no-cache",
    "reconcile": "reconcile reports.csv --claims firm/claims.csv --movements firm/movements.csv",
    "simulate-storms": "simulate-storms --years 200 --frequency poisson:3 --severity lognormal:2,1.2",
    "reinsure": "reinsure years.csv --layer '30 xs 50'",
    "exceedance": "exceedance years.csv",
    "tariff": "tariff years.csv --config tariff.toml",
    "rate-table": "rate-table frequency.model",
    "predict": "predict frequency.model policies.csv",
    "predict items": "predict models/items/items.model models/items/items.csv",
    "predict wind": f"predict wind.model {_GUSTS}",
    "predict hail": "predict hail.model features.csv",
    "predict claim-reserves": f"predict models/claim-reserves/boosted.model {_RESERVES} --draws 20",
    "predict vulnerability": "predict curve.model risks.csv --footprints wind/footprints.csv",
    "join": "join firm/claims.csv --risks firm/risks.csv --movements firm/movements.csv",
    "sql": "sql 'from p' p=payments.csv",
    "sample": "sample storms sampled",
    "fit glm": f"fit glm {_COSTS} --validate none",
    "fit tree": f"fit tree {_COSTS} --validate none",
    "fit forest": f"fit forest {_COSTS} --validate none --trees 3",
    "fit xgboost": f"fit xgboost {_COSTS} --validate none --trees 3",
    "fit event-claims": f"fit event-claims {_EVENTS} --as-of 2024-11-27 --features rooms",
    "fit items": "fit items items.csv --features rooms --engine glm",
    "fit wind": f"fit wind {_GUSTS} --claims wind/claims.csv --one-family",
    "fit hail": "fit hail features.csv",
    "fit vulnerability": "fit vulnerability curve.csv",
    "fit claim-reserves": f"fit claim-reserves {_RESERVES} --as-of 2024 --refits 1 --grid trees=3",
}


def commands():
    """Return every command by its name in CALLS, found by walking the program."""
    found = {}
    for name, command in typer.main.get_command(build_app()).commands.items():
        found |= {f"{name} {word}".strip(): each for word, each in getattr(command, "commands", {"": command}).items()}
    for kind in KINDS_WITH_OWN_OPTIONS:
        app = typer.Typer(add_completion=False)
        app.command()(importlib.import_module(f"perilkit_cli.predict.{kind.replace('-', '_')}").command)
        found[f"predict {kind}"] = typer.main.get_command(app)
    return found


def write_inputs(folder):
    """Write the simulated files that CALLS names."""
    with contextlib.chdir(folder):
        _write_books(np.random.default_rng(2))
        shutil.copytree(_MODELS, "models")
        Path("tariff.toml").write_text("premium = 80\ntarget = 0.95\n")
        Path("curve.csv").write_text("gust_kmh,damage_ratio\n60,0\n120,0.002\n250,0.2\n")
        for call in (
            "sample reports firm --claims 30",
            "sample storms storms",
            f"{CALLS['extract-reports']} --jobs 1 -o reports.csv",
            f"{CALLS['triangle']} -o triangle.csv",
            "triangle models/claim-reserves/movements.csv --claims models/claim-reserves/claims.csv "
            "--value paid,incurred -o triangles.csv",
            f"{CALLS['simulate-storms']} -o years.csv",
            "simulate-storms --years 200 --config storms/storms.toml -o storms/years.csv",
            f"{CALLS['hail-aggregate']} -o features.csv",
            f"{CALLS['fit hail']} -o hail.model",
            f"{CALLS['fit vulnerability']} -o curve.model",
            f"{CALLS['fit wind']} -o wind.model",
            "fit glm policies.csv --target claims --exposure exposure --features zone --validate none "
            "-o frequency.model",
        ):
            assert run(shlex.split(call)) == 0, call


def _write_books(rng):
    gusts = wind.simulate(rng)
    gusts["claims"] = gusts["claims"].filter(pl.col("event_id").is_in(["W18", "W22", "W24"]))
    postcodes = gusts["places"]["postcode"].gather_every(8).to_list()
    for stem in ("exposure", "claims", "footprints", "places"):
        gusts[stem] = gusts[stem].filter(pl.col("postcode").is_in(postcodes))
    books = {
        "wind": gusts,
        "hail": hail.simulate(rng, hail.World(events=6, side=32, zone_side=8)),
        "events": events.simulate(rng, events.Habits(median_claims=100, years=2)),
    }
    for name, tables in books.items():
        Path(name).mkdir()
        for stem, table in tables.items():
            if isinstance(table, pl.DataFrame):
                table.write_csv(f"{name}/{stem}.csv")
    gusts["places"].select("postcode", sum_insured=200_000).write_csv("risks.csv")
    gusts["footprints"].filter(event_id="W24").write_csv("one-storm.csv")
    portfolio = pricing.simulate(rng)
    portfolio["policies"].sample(3000, seed=1).write_csv("policies.csv")
    portfolio["claims"].head(300).write_csv("costs.csv")
    rows = [(2015 + origin, 2015 + origin + age) for origin in range(8) for age in range(8 - origin)]
    pl.DataFrame(
        [(f"{lost}-03-01", f"{paid}-12-31", rng.gamma(50, 20) / 3 ** (paid - lost)) for lost, paid in rows],
        ["loss_date", "payment_date", "paid"],
        orient="row",
    ).write_csv("payments.csv")
    rooms = rng.integers(1, 7, 200)
    amounts = {item: (rng.gamma(2, 300, 200) * rooms).round(2) for item in ("finishes", "building", "contents")}
    pl.DataFrame({"claim_id": [f"C{n}" for n in range(200)], "rooms": rooms, **amounts}).write_csv("items.csv")


def with_gzipped_input(arguments, folder):
    """Return the call with its first table gzipped, so that the command makes a scratch copy of it, if it has one."""
    for place, argument in enumerate(arguments):
        if argument.endswith(".csv"):
            path = folder / argument.rpartition("=")[2]
            path.with_suffix(".csv.gz").write_bytes(gzip.compress(path.read_bytes(), 1))
            return [*arguments[:place], f"{argument}.gz", *arguments[place + 1 :]]
    return arguments


if __name__ == "__main__":  # .ci/newest makes every call in the folder that it names
    write_inputs(sys.argv[1])
    with contextlib.chdir(sys.argv[1]):
        sys.exit(max(run(shlex.split(call)) for call in CALLS.values()))
