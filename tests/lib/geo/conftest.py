import netCDF4
import numpy as np
import pytest


@pytest.fixture
def netcdf(tmp_path):
    """Write variables given as name=(dimensions, values, attributes)."""

    def write(name="grid.nc", form="NETCDF4", **variables):
        with netCDF4.Dataset(tmp_path / name, "w", format=form) as data:
            for key, (dimensions, values, attributes) in variables.items():
                values = np.asarray(values, float)
                for axis, size in zip(dimensions.split(), values.shape, strict=True):
                    if axis not in data.dimensions:
                        data.createDimension(axis, size)
                variable = data.createVariable(key, "f8", dimensions.split())
                variable.setncatts(attributes)
                variable[...] = values
        return tmp_path / name

    return write
