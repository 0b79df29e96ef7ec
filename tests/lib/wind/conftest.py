import numpy as np
import pytest

from perilkit.samples import wind
from perilkit.wind import WindData, fit_wind


@pytest.fixture(scope="package")
def sample():
    return wind.simulate(np.random.default_rng(1))


@pytest.fixture(scope="package")
def data(sample):
    return WindData(*(sample[name] for name in ("exposure", "footprints", "places", "events")))


@pytest.fixture(scope="package")
def fit(sample, data):
    return fit_wind(data, sample["claims"])


@pytest.fixture(scope="package")
def cells(fit):
    return fit.cells
