import json

import numpy as np
import pytest

from perilkit.hail import HailInputs, aggregate_hail
from perilkit.samples.hail import World, simulate


@pytest.fixture(scope="session")
def small_world():
    return simulate(np.random.default_rng(5), World(events=9, side=40, zone_side=8, homes_a_person=0.1))


@pytest.fixture(scope="session")
def hail_table(small_world):
    """Eight settled events on 25 zones."""
    names = ("cells", "events", "exposure", "claims", "reports")
    settled = small_world["events"]["event_id"][:-1].to_list()
    inputs = HailInputs(**{name: small_world[name] for name in names}, event=settled)
    return aggregate_hail(small_world["grid"], inputs).features


@pytest.fixture
def boxes(write):
    """A GeoJSON file of rectangles, each given as west, south, east, north."""

    def to_file(name="zones.geojson", **zones):
        features = [
            {
                "type": "Feature",
                "properties": {"zone": zone},
                "geometry": {"type": "Polygon", "coordinates": [[[w, s], [e, s], [e, n], [w, n], [w, s]]]},
            }
            for zone, (w, s, e, n) in zones.items()
        ]
        return write(json.dumps({"type": "FeatureCollection", "features": features}), name)

    return to_file
