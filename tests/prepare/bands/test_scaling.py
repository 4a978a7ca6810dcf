"""`--scale` and `--offset` beside a source's own."""

import numpy as np
import pytest
import xarray as xr

from tests.helpers import pixels_of


@pytest.mark.parametrize("decoded", [False, True])
def test_the_users_scale_replaces_cf_packing(decoded):
    stored = np.arange(12, dtype="i2").reshape(3, 4)
    array = xr.DataArray(stored, dims=("y", "x"), attrs={"scale_factor": 0.5, "add_offset": 3.0}, name="v")
    source = xr.decode_cf(array.to_dataset()).v if decoded else array
    np.testing.assert_array_equal(pixels_of(source, scale=2, offset=1), stored * 2 + 1)
