"""Grids, reports and stations as their publishers write them."""

from datetime import datetime

import netCDF4
import numpy as np
import pytest

from perilkit import DataError
from perilkit.book.times import seconds
from perilkit.geo.hail.rasters import read_grid_files


@pytest.fixture
def radar(tmp_path):
    def read(bounds=((0, 24),), **attributes):
        with netCDF4.Dataset(tmp_path / "hail.nc", "w") as data:
            for name, values in (("time", [end for _, end in bounds]), ("lat", [45]), ("lon", [2]), ("two", [0, 1])):
                data.createDimension(name, len(values))
                data.createVariable(name, "f8", [name])[:] = values
            data["time"].setncatts({"units": "hours since 2022-06-04", "bounds": "edges"})
            data.createVariable("edges", "f8", ["time", "two"])[:] = bounds
            data.createVariable("hail", "i2", ["time", "lat", "lon"])[:] = 200
            data["hail"].setncatts({"units": "mm"} | attributes)
        return read_grid_files([tmp_path / "hail.nc"], None, None).hail

    return read


@pytest.mark.parametrize(("bounds", "hours"), [([(0, 24), (24, 48)], [0, 24]), ([(0, 1), (0, 2)], [0, 2])])
def test_a_maximum_stamped_at_the_end_of_its_period_belongs_to_that_period(radar, bounds, hours):
    assert ((radar(bounds)["stamp"] - seconds(datetime(2022, 6, 4))) // 3600).to_list() == hours


def test_a_period_over_midnight_is_not_known_before_it_ends(radar, said):
    assert radar([(6, 30)])["stamp"].to_list() == [seconds(datetime(2022, 6, 5, 6))]
    assert "count on the day they end" in said()


def test_packing_does_not_move_a_size_under_a_threshold(radar):
    assert radar(units="cm", scale_factor=float(np.float32(0.01)))["size"].to_list() == [2]


@pytest.mark.parametrize("units", ["0.1mm", "kg/m2"])
def test_a_unit_that_only_ends_like_a_size_is_refused(radar, units):
    with pytest.raises(DataError, match="not a size"):
        radar(units=units, scale_factor=0.001)
