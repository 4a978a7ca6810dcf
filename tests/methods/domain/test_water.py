import numpy as np
import pytest
import xarray as xr

import tiledthresh as tt
from benchmarks.quality import water
from benchmarks.quality.common import run
from tests.helpers import assert_pixels, mask_of, pixels_of

Y, X = np.indices((120, 120))
LAKE = np.hypot(Y - 50, X - 70) < 25
NOISE = np.random.default_rng(0).normal(size=(2, *LAKE.shape))


def bands(wet=LAKE, ground=(700, 2200), lake=(600, 100)):
    """Green and SWIR reflectance, times 10,000."""
    means = np.where(wet, np.reshape(lake, (2, 1, 1)), np.reshape(ground, (2, 1, 1)))
    return (means * (1 + 0.06 * NOISE)).astype("i2")


def index_of(both):
    return (both[0] - both[1]) / (both[0] + both[1])


def by_bands(both, **options):
    return run(both, preset="water", channel="nd:0,1", axes="cyx", **options)


def test_the_targets_on_labelled_scenes(data):
    assert [row.met for row in water.rows(data)] == [True, True]


@pytest.mark.parametrize("wet", [LAKE, ~LAKE, np.hypot(Y - 9, X - 9) < 3, Y < 0], ids=["lake", "island", "pond", "dry"])
@pytest.mark.parametrize(
    "scene", [{}, {"ground": (1200, 1600), "lake": (1100, 300)}, {"ground": (1700, 3200), "lake": (1600, 1100)}],
    ids=["clear", "hazy", "offset"],
)  # fmt: skip
def test_any_share_of_water_under_any_sky(wet, scene):
    outcome = by_bands(bands(wet, **scene))
    np.testing.assert_array_equal(outcome.mask, wet)
    assert not outcome.warnings


def test_the_shore_joins_its_lake_but_damp_ground_alone_is_dry():
    index = index_of(bands())
    shore = np.hypot(Y - 50, X - 70) < 28
    index[shore & ~LAKE] = index[100:110, 10:20] = -0.2
    np.testing.assert_array_equal(mask_of(index, preset="water", block=32), shore)
    np.testing.assert_array_equal(mask_of(-index, "index", foreground="dark", hysteresis=0.35), shore)
    np.testing.assert_array_equal(mask_of(index, preset="water", hysteresis=0), LAKE)
    for scale, dtype in ((100, "i1"), (1000, "i2"), (10000, "i2"), (10000, "f4"), (32767, "i2")):
        outcome = run((index * scale).astype(dtype), preset="water")
        np.testing.assert_array_equal(outcome.mask, shore)
        assert f"an index times {scale};" in outcome.warnings[0]


def test_open_sea_is_all_water_and_noise_is_none():
    sea, noise = by_bands(bands(Y >= 0)), by_bands(bands(Y < 0, ground=(900, 900)))
    assert sea.mask.all()
    assert "check the bands' order" in sea.warnings[0]
    assert not noise.mask.any()
    assert "run on past 0" in noise.warnings[0]


def test_cloud_that_hides_the_split_is_reported():
    cloud = np.clip(X / 90 - 0.1, 0, 1)
    outcome = by_bands(bands(Y < 0) * (1 - cloud) + np.reshape([2300, 2000], (2, 1, 1)) * cloud)
    assert not outcome.mask.any()
    assert "cloud" in outcome.warnings[0]


@pytest.mark.parametrize(
    "band", [bands()[1], bands()[1] / 1e4, 10 * np.log10(bands()[1] / 1e4)], ids=["raw", "unit", "dB"]
)
def test_what_is_no_index_gets_otsus_threshold_and_advice(band):
    outcome = run(band, preset="water")
    np.testing.assert_array_equal(outcome.mask, mask_of(band, min_size=4, fill_holes=4))
    assert "--channel nd:GREEN,SWIR" in outcome.warnings[0]


def test_water_lost_to_negative_reflectance_is_reported():
    both = bands()
    both[:, 40:60, 60:80] = np.reshape([-50, 20], (2, 1, 1))
    assert "reflectances are negative" in by_bands(both).warnings[0]
    np.testing.assert_array_equal(by_bands(both, fill_holes=500).mask, LAKE)


def test_a_difference_is_clipped_and_a_sum_of_zero_is_no_data():
    both = np.array([[[30, 101, -100, 5, 0, 20, -50, -10]], [[10, -100, 101, -5, 0, -50, 20, -30]]], "i2")
    found = pixels_of(both, axes="cyx", channel="nd:0,1")
    assert_pixels(found, [[0.5, 1, -1, 0, 0, 1, -1, -0.5]], [[True, True, True, False, False, True, True, True]])


@pytest.mark.parametrize(
    ("green", "swir", "expected"),
    [
        (0.004, -0.008, 1), (0.008, -0.008, 1), (-0.002, -0.008, 1), (-0.008, -0.002, 1), (-0.002, 0.006, 1),
        (-40, 20, 1), (-0.002, 0.1, -1), (-20, 1000, -1), (0.25, 0.75, -0.5), (-9999, -9999, 0),
    ],
)  # fmt: skip
def test_dark_water_is_water_whichever_reflectance_is_negative(green, swir, expected):
    cube = xr.DataArray(np.reshape([green, swir], (2, 1, 1)), {"band": ["green", "swir16"]}, ("band", "y", "x"))
    assert_pixels(pixels_of(cube, channel="water-index"), [[expected]])


def test_more_classes_fall_back_to_otsu():
    assert len(tt.estimate(index_of(bands()), preset="water", params={"classes": 3}).thresholds) == 2
