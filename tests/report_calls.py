"""A call of every command that writes a report, on small simulated files.

Each group runs in an empty folder, in order. A line that starts with NAME: is to be given --report.
"""

import shlex

SELECTIONS = """
[[pattern]]
last = 5
reason = "Gestion actuelle."

[[origin]]
handling_rate = 0.04
quota_share = 0.25

[[origin]]
from_age = 12
to_age = 24
weights = { paid = 0.25, incurred = 0.75 }
floor_at_incurred = true
"""
PROGRAMME = """
name = "{name}"

[[layer]]
name = "Tranche 1 tempête et grêle"
retention = {retention}
limit = 30
reinstatements = 2
premium = {premium}

[[layer]]
name = "Tranche 2"
retention = {top}
limit = 200
premium = 9
"""
FILES = {
    "choix.toml": SELECTIONS,
    "actuel.toml": PROGRAMME.format(name="Actuel", retention=50, top=80, premium=8),
    "haut.toml": PROGRAMME.format(name="Haut", retention=70, top=100, premium=5),
    "bas.toml": PROGRAMME.format(name="Bas", retention=30, top=60, premium=13),
}
STORM = "claims.csv --events events.csv --movements movements.csv"
GUSTS = "--footprints footprints.csv --places places.csv"
HAIL = "grid.csv --cells cells.csv --events events.csv --exposure exposure.csv"
GROUPS = {
    "reserving": """
        sample reserving .
        inspect: inspect claims.csv --movements movements.csv
        join: join claims.csv --risks risks.csv --movements payments.csv
        triangle: triangle payments.csv --by segment -o segments.csv
        triangle payments.csv -o one.csv
        chainladder: chainladder one.csv --one-year --discount 2%
        chainladder-segments: chainladder segments.csv --range bootstrap --draws 200
        triangle movements.csv --claims claims.csv --value paid,incurred --by segment --as-of 2024-12-31 -o both.csv
        close both.csv --as-of 2023-12-31 --save 2023.json
        close: close both.csv --selections choix.toml --previous 2023.json
    """,
    "events": f"""
        sample events .
        event-project {STORM} --as-of 2024-11-25 -o monday.csv
        event-project: event-project {STORM} --as-of 2024-11-27 --previous monday.csv --by dwelling \
            --retention 1000000 --limit 500000 --budget 5000000
        fit-event-claims: fit event-claims {STORM} --features opening_reserve,rooms -o claims.model
    """,
    "treaties": """
        sample storms .
        simulate-storms: simulate-storms --years 2000 --config storms.toml -o gross.parquet
        simulate-history: simulate-storms --years 2000 --history history.csv -o history.parquet
        exceedance: exceedance gross.parquet
        reinsure: reinsure gross.parquet --programme programme.toml -o net.parquet
        renewal: reinsure gross.parquet --programme actuel.toml --programme haut.toml --programme bas.toml
        tariff: tariff net.parquet --config tariff.toml --exposure cells.csv
    """,
    "wind": f"""
        sample wind .
        footprint: footprint readings.csv --stations stations.csv --places places.csv --events events.csv --event W22
        fit-wind: fit wind exposure.csv --claims claims.csv {GUSTS} -o wind.model
        predict-wind: predict wind.model exposure.csv {GUSTS} --surge 3000
    """,
    "vulnerability": """
        sample vulnerability .
        fit-vulnerability: fit vulnerability curve.csv -o curve.model
        predict-vulnerability: predict curve.model policies.csv --footprints catalogue.csv --events rates.csv \
            --show elt --by department --zones zones.geojson
    """,
    "hail": f"""
        sample hail .
        hail-aggregate: hail-aggregate {HAIL} --claims claims.csv -o features.csv
        fit-hail: fit hail features.csv -o hail.model
        predict-hail: predict hail.model features.csv --retention 3000000
    """,
    "pricing": """
        sample pricing .
        fit-glm: fit glm policies.csv --target claims --exposure exposure --features dwelling,rooms --band rooms=3,5 \
            -o freq.model
        fit-tree: fit tree claims.csv --target cost --features rooms,dwelling -o tree.model
        fit glm claims.csv --target cost --features dwelling --cap 99.5% -o cost.model
        rate-table: rate-table freq.model cost.model -o rates.csv
        predict: predict freq.model policies.csv --by dwelling
        sql 'select *, exposure * (250 + 50 * rooms) as premium from t' t=policies.csv -o book.csv
        impact: predict rates.csv book.csv --current premium --actual cost
    """,
    "adjusting": """
        sample reports . --claims 100
        extract-reports: extract-reports reports --jobs 1 -o read.csv
        reconcile: reconcile read.csv --claims claims.csv --movements movements.csv --risks risks.csv \
            --where adjusted=yes --out-dir out
        fit-items: fit items out/claims.csv --features rooms,occupant --engine glm -o items.model
        predict-items: predict items.model out/kept.csv
    """,
    "individual": """
        sample claim-reserves . --claims 1500
        fit-claim-reserves: fit claim-reserves claims.csv --movements movements.csv --as-of 2024-12-31 -o claims.model
        predict-claim-reserves: predict claims.model claims.csv --movements movements.csv --draws 100
    """,
}


def calls(group):
    """Yield each call's arguments, with the name of its report or else None."""
    for line in GROUPS[group].strip().splitlines():
        first, *rest = shlex.split(line)
        yield (first[:-1], rest) if first.endswith(":") else (None, [first, *rest])
