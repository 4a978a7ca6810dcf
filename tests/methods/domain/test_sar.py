"""`water-sar` and `--backscatter`."""

import dask
import dask.array as da
import numpy as np
import pytest
import rasterio
import tifffile
import xarray as xr

import tiledthresh as tt
from benchmarks.quality import sar
from benchmarks.quality.common import run
from tests.helpers import mask_of, pixels_of
from tiledthresh.graph.fitting import fitted
from tiledthresh.options import Reading
from tiledthresh.prepare.opening import open_image

LAKE = np.hypot(*np.ogrid[-70:90, -60:140]) < 45
OFFSHORE = np.hypot(*np.ogrid[-70:90, -60:140]) < 42  # beyond the reach of the smoothing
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
    mask, warnings = run(path, channel="all", **SAR)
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


@pytest.mark.parametrize(
    ("names", "taken"),
    [
        ("VH VV angle", "VV"),
        ("hv hh", "hh"),
        ("HH HV VH VV", "VV"),
        ("VV/VH sigma0VHdB sigma0VVdB", "sigma0VVdB"),
        ("Amplitude_VV Gamma0_VV Sigma0_VV_db Sigma0_VV Sigma0_VH", "Sigma0_VV"),
        ("VH_2021 VV_2021 VH_2022 VV_2022", "VV_2021 VV_2022"),
        ("VH angle", "VH"),
        ("before after", "before after"),
    ],
)
def test_the_co_polarised_band(tmp_path, names, taken):
    path = written(tmp_path / "scene.tif", **dict.fromkeys(names.split(), power()))
    assert tt.open(path, channel="co-polarised").channels == tuple(taken.split())


@pytest.mark.parametrize("method", [None, "otsu"])
def test_the_preset_takes_vv_from_any_source(tmp_path, method):
    bands = {"vh": decibels(power(-28, -15)), "vv": decibels(power())}
    variables = xr.Dataset({name: (("y", "x"), values) for name, values in bands.items()})
    expected = mask_of(bands["vv"], method, **SAR)
    for source in (written(tmp_path / "scene.tif", **bands), variables, variables.to_dataarray("band")):
        np.testing.assert_array_equal(mask_of(source, method, **SAR), expected)


def denoised():
    """Calm water that is fainter than the noise, from which the mean noise has been taken."""
    return power(-24.5, -8) - np.float32(10**-2.5)


@pytest.mark.parametrize("backscatter", ["power", "auto"])
@pytest.mark.parametrize("least", [0, -1])
def test_power_that_denoising_took_to_zero_or_less_is_dark(backscatter, least):
    values = np.maximum(denoised(), least)
    assert (values[LAKE] <= 0).mean() > 0.4
    mask, warnings = run(values, backscatter=backscatter, block=48, **SAR)
    assert mask[OFFSHORE].min() == mask.max() == 1
    assert (mask != LAKE).mean() < 0.02
    assert any("0 counts as dark" in note for note in warnings) == (least == 0)
    np.testing.assert_array_equal(pixels_of(values, channel="db:0").mask, values <= 0)


@pytest.mark.parametrize("fill", [0, -9999])
@pytest.mark.parametrize("collar", [np.s_[:9], np.s_[:, -3:]])
def test_an_undeclared_collar_is_not_a_lake(fill, collar):
    for values in (power(), denoised()):
        values[collar] = fill
        np.testing.assert_array_equal(pixels_of(values, backscatter="power").mask, values == fill)


def test_clipped_zeros_inside_a_collar_get_advice_that_works():
    values, scene = np.maximum(denoised(), 0), np.ones(LAKE.shape, "u1")
    values[:9] = scene[:9] = 0
    mask, warnings = run(values, backscatter="power", **SAR)
    assert (mask[:9] == 255).all()
    (advice,) = [note for note in warnings if "every 0 is no-data" in note]
    mask, _ = run(values, channel=advice.split('"')[1], roi=scene, **SAR)
    assert (mask[:9] == 255).all() and (mask[OFFSHORE] == 1).all()
