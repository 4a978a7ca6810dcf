"""`water-sar` and `--backscatter`."""

import dask
import dask.array as da
import numpy as np
import pytest
import rasterio
import tifffile

import tiledthresh as tt
from benchmarks.quality import sar
from benchmarks.quality.common import run
from tests.helpers import mask_of
from tiledthresh.graph.fitting import fitted
from tiledthresh.options import Reading
from tiledthresh.prepare.opening import open_image

LAKE = np.hypot(*np.ogrid[-70:90, -60:140]) < 45
SAR = {"preset": "water-sar"}


def power(water=-21, land=-8):
    """With the speckle of 4.4 looks."""
    speckle = np.random.default_rng(0).gamma(4.4, 1 / 4.4, LAKE.shape)
    return (10 ** (np.where(LAKE, water, land) / 10) * speckle).astype("f4")


def decibels(values):
    return (10 * np.log10(values.astype("f8"))).astype("f4")


def written(path, **bands):
    profile = {"height": 160, "width": 200, "count": len(bands), "dtype": "float32", "crs": "EPSG:32633"}
    with rasterio.open(path, "w", transform=rasterio.Affine(10, 0, 0, 0, -10, 0), **profile) as file:
        file.write(np.stack(list(bands.values())))
        file.descriptions = tuple(bands)
    return path


def test_the_targets_on_labelled_chips(data):
    rows = list(sar.rows(data))
    assert [row.met for row in rows] == [True, True]
    assert {poor.name for poor in rows[0].poor if not poor.warnings} <= {"sar/Pakistan_849790"}  # its water is bright


def test_power_gives_the_mask_of_its_decibels():
    expected, warnings = run(decibels(power()), **SAR)
    assert (expected != LAKE).mean() < 0.005
    assert warnings == ()
    for options, warns in [({}, 1), ({"channel": 0}, 1), ({"channel": "db:0"}, 0), ({"backscatter": "power"}, 0)]:
        mask, warnings = run(power(), block=48, **SAR, **options)
        np.testing.assert_array_equal(mask, expected)
        assert ["linear power" in note for note in warnings] == [True] * warns
    np.testing.assert_array_equal(mask_of(da.from_array(power(), (37, 53)), **SAR), expected)
    assert not run(power(), backscatter="db", **SAR).mask.any()


@pytest.mark.parametrize("fill", [0, -9999, -99, np.nan])
def test_undeclared_fill_does_not_hide_the_units(fill):
    for values, is_power in ((power() - np.float32(0.003), True), (decibels(power()), False)):
        values[:, 70:] = fill
        assert any("linear power" in note for note in tt.estimate(values, **SAR).warnings) == is_power


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ((400 * np.sqrt(power())).astype("u2"), "uncalibrated amplitude"),
        (400 * np.sqrt(power()), "uncalibrated amplitude"),
        ((100 * decibels(power())).astype("i2"), "too low for dB"),
    ],
)
def test_other_units_are_named(values, words):
    assert words in tt.estimate(values, **SAR).warnings[0]


def test_one_class_falls_back():
    for level, share in ((-8, 0), (-22, 1)):
        mask, warnings = run(decibels(power(level, level)), **SAR)
        assert (mask == share).all()
        assert "the fallback -16 is used" in warnings[0]


def test_each_band_is_judged_alone_and_vh_is_named(tmp_path):
    path = written(tmp_path / "scene.tif", VV=decibels(power()), Gamma0_VH=power(-28, -15))
    mask, warnings = run(path, **SAR)
    assert mask.shape == (2, *LAKE.shape)
    assert (mask != LAKE).mean() < 0.01
    assert sum("Gamma0_VH" in note and "linear power" in note for note in warnings) == 1
    assert run(path, channel="VV", **SAR).warnings == ()
    (advice,) = [note for note in run(path, channel="db:1", **SAR).warnings if "cross-polarised" in note]
    params = dict(word.split("=") for word in advice.split() if "=" in word)
    mask, warnings = run(path, channel="db:1", params=params, **SAR)
    assert (mask != LAKE).mean() < 0.005
    assert warnings == ()


@pytest.mark.parametrize(
    ("scene", "words", "patches"),
    [("dB", None, 32), ("power", "linear power", 288), ("scaled", "too low", 288), ("a strip in dB", None, 288)],
)
def test_a_large_scene_in_decibels_is_known_by_a_part_of_the_sample(tmp_path, decoded, scene, words, patches):
    values = np.tile(power() if scene == "power" else decibels(power()) * (100 if scene == "scaled" else 1), (14, 11))
    values[300:] *= scene != "a strip in dB"
    tifffile.imwrite(path := tmp_path / "scene.tif", values, tile=(128, 128))
    image = open_image(path, Reading(backscatter="auto"))
    _, notes = fitted(image, dask.get)
    assert [words in note for note in notes] == [True] * bool(words)
    assert len(decoded) == patches
