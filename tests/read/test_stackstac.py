"""Arrays as stackstac makes them, whose coordinates are corners unless it is asked for centres."""

from types import SimpleNamespace

import numpy as np
import pytest
import rasterio
import xarray as xr
from rasterio import Affine

import tiledthresh as tt
from tests.helpers import pixels_of

PLACE = Affine(10, 0, 500_000, 0, -10, 5_400_000)
VALUES = np.random.default_rng(0).random((2, 24, 30))


def stack(centres=False, place=PLACE):
    shift = 0.5 * centres
    coordinates = {
        "band": ["B03", "B06"],
        "common_name": ("band", ["green", "swir16"]),
        "x": place.c + 10 * (np.arange(30) + shift),
        "y": place.f - 10 * (np.arange(24) + shift),
        "epsg": 32633,
    }
    attributes = {"crs": "epsg:32633", "transform": place, "spec": SimpleNamespace(transform=place, shape=(24, 30))}
    return xr.DataArray(VALUES, coordinates, ("band", "y", "x"), attrs=attributes)


def placed(source, folder):
    result = tt.run(source, folder / "mask.tif", "manual", params={"value": 0.5}, channel=0, overwrite=True)
    with rasterio.open(folder / "mask.tif") as mask:
        assert mask.crs == "EPSG:32633"
        return mask.transform, result.warnings


@pytest.mark.parametrize("centres", [False, True])
def test_the_mask_lies_on_the_stack_also_after_slicing(centres, tmp_path):
    place = Affine(10, 0, 500_003, 0, -10, 5_399_998)
    array = stack(centres, place)
    assert placed(array, tmp_path) == (place, ())
    assert placed(array[:, 3:, 7:], tmp_path) == (Affine(10, 0, 500_073, 0, -10, 5_399_968), ())
    # A pixel that stands for nine is centred on the one that was kept.
    assert placed(array[:, 1::3, 1::3], tmp_path) == (Affine(30, 0, 500_003, 0, -30, 5_399_998), ())
    assert placed(array.drop_vars(["x", "y"]), tmp_path) == (place, ())
    assert "coarsened" in placed(array[:, ::2, ::2], tmp_path)[1][0]


@pytest.mark.parametrize("centres", [False, True])
def test_a_stack_that_has_lost_its_attributes(centres, tmp_path):
    array = stack(centres)
    array.attrs = {}
    transform, warnings = placed(array, tmp_path)
    assert transform == PLACE
    assert any("corners" in note for note in warnings) != centres


@pytest.mark.parametrize("centres", [False, True])
def test_a_stack_as_a_dataset(centres, tmp_path):
    place = Affine(10, 0, 500_003, 0, -10, 5_399_998)
    assert placed(stack(centres, place).to_dataset("band"), tmp_path) == (place, ())


@pytest.mark.parametrize("source", [stack(), stack().to_dataset("band")], ids=["array", "dataset"])
def test_bands_go_by_their_keys_and_their_common_names(source):
    green, swir = VALUES
    for channel in ("water-index", "nd(B03, swir16)"):
        np.testing.assert_allclose(pixels_of(source, channel=channel), (green - swir) / (green + swir))
