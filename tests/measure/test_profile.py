"""`--nodata` is advised for fill values, and never for an image's own background."""

import numpy as np
import pytest

import tiledthresh as tt
from tests.helpers import picture, write_raster

RNG = np.random.default_rng(0)
Y, X = np.ogrid[:128, :128]
CELL = (Y - 64) ** 2 + (X - 64) ** 2 < 500
BACKGROUNDS = {
    "photon counts": RNG.poisson(0.2 + 60 * CELL).astype("u1"),
    "more photons": RNG.poisson(1.5 + 60 * CELL).astype("u1"),
    "12 bits in 16": 16 * RNG.poisson(1 + 300 * CELL).astype("u2"),
    "clipped noise": RNG.normal(5 + 900 * CELL, 30).clip(0).astype("u2"),
    "clipped floats": RNG.normal(0.1 + 9 * CELL, 0.5).clip(0).astype("f4"),
    "subtracted": (CELL * RNG.normal(500, 50, CELL.shape)).astype("u2"),
    "saturated glass": RNG.normal(254 - 150 * CELL, 6).clip(0, 255).astype("u1"),
}


def advice(source):
    return [each for each in tt.estimate(source).warnings if "--nodata" in each]


@pytest.mark.parametrize("name", BACKGROUNDS)
def test_a_background_is_not_called_no_data(name):
    assert advice(BACKGROUNDS[name]) == []


@pytest.mark.parametrize("fill", [0, 255])
def test_padding_is(fill):
    assert f"--nodata {fill}" in advice(np.pad(picture(), 12, constant_values=fill))[0]


def test_a_scene_that_is_mostly_fill(tmp_path):
    assert "--nodata 0" in advice(write_raster(tmp_path / "a.tif", np.pad(picture(), ((0, 400), (0, 0)))))[0]
