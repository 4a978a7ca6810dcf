"""The `nuclei` preset, on the labelled images and on what cameras and samples do to an image."""

import tracemalloc

import dask.array as da
import numpy as np
import pytest
import tifffile
from scipy import ndimage

import tiledthresh as tt
from benchmarks.quality.common import Counts, labelled, run
from tests.helpers import mask_of
from tests.methods.references.outline import outline
from tiledthresh.block import ImageInfo, Section


def discs(side=200, pitch=50, radius=11):
    y, x = np.ogrid[:side, :side]
    return np.hypot(y % pitch - pitch / 2, x % pitch - pitch / 2) < radius


def photographed(truth, photons=60, offset=100):
    light = 10 + photons * ndimage.gaussian_filter(truth.astype(float), 1)
    return (np.random.default_rng(0).poisson(light) + offset).astype("u2")


def assert_found(image, truth, least=90, **options):
    mask, warnings = run(image, preset="nuclei", **options)
    assert Counts.of(mask, truth).f_measure >= least
    assert warnings == ()
    return mask


def test_the_targets_hold_on_part_of_the_labelled_images(data):
    def score(path, truth):
        return Counts.of(assert_found(path, truth, 60), truth).f_measure

    images = list(labelled(data / "truth" / "nuclei"))
    assert np.mean([score(*each) for each in images[::4] if "nih3t3_32" not in each[0].name]) >= 90
    assert min(score(*each) for each in images if each[0].stem in ("dsb_538b7673", "nih3t3_32")) >= 60


@pytest.mark.parametrize(("dtype", "gain", "offset"), [("u1", 1, 0), ("u2", 16, 30000), ("f4", 1e-6, -1)])
def test_any_depth_and_offset(dtype, gain, offset):
    assert_found((photographed(discs()) * gain + offset).astype(dtype), discs())


def test_sparse_and_confluent():
    sparse = np.pad(discs(50), (300, 400))
    assert_found(photographed(sparse, 20), sparse, 85)
    confluent = discs(pitch=25, radius=12)
    assert Counts.of(run(photographed(confluent), preset="nuclei").mask, confluent).f_measure >= 90


def test_hot_pixels_and_saturated_debris():
    truth = discs(300)
    image = photographed(truth)
    image[5::37, 9::41] = 65535
    image[90:110, 90:110] = 65535
    truth[90:110, 90:110] = True
    assert_found(image, truth)


@pytest.mark.parametrize("per_plane", [False, True])
def test_empty_planes_stay_empty(per_plane):
    truth = np.zeros((5, 200, 200), bool)
    truth[2] = discs()
    mask, _ = run(np.stack([photographed(each) for each in truth]), preset="nuclei", axes="zyx", per_plane=per_plane)
    assert Counts.of(mask, truth).f_measure >= 90
    assert not mask[[0, 1, 3, 4]].any()


@pytest.mark.parametrize("colour", range(3))
def test_one_stain_in_any_colour(colour, tmp_path):
    image = np.zeros((200, 200, 3), "u1")
    image[..., colour] = photographed(discs(), 20, 0)
    tifffile.imwrite(tmp_path / "rgb.tif", image)
    assert_found(tmp_path / "rgb.tif", discs(), 85)


def test_a_composite_gives_its_blue_unless_told_otherwise(tmp_path):
    other = np.roll(discs(), 25, 0)
    image = np.dstack([other * 0, photographed(other, 150, 0), photographed(discs(), 60, 0)]).astype("u1")
    tifffile.imwrite(tmp_path / "rgb.tif", image)
    mask, (warning,) = run(tmp_path / "rgb.tif", preset="nuclei")
    assert Counts.of(mask, discs()).f_measure >= 90
    assert "blue was taken" in warning
    assert_found(tmp_path / "rgb.tif", other, channel="green")
    assert tt.run(tmp_path / "rgb.tif", tmp_path / "m.zarr", preset="nuclei", channel="green").method == "outline"


@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize("level", [0.02, 0.1, 1, 100, 40000])
def test_noise_gives_an_empty_mask_and_a_warning(level, uneven):
    rng, (y, x) = np.random.default_rng(1), np.mgrid[:256, :256] / 256
    light = level * np.exp(-4 * uneven * ((x - 0.4) ** 2 + (y - 0.5) ** 2))
    for image in rng.poisson(light).astype("u2"), rng.poisson(light) * 50.0, rng.normal(light, level / 50).astype("f4"):
        mask, warnings = run(image, preset="nuclei")
        assert not mask.any()
        assert "no outline stands out" in warnings[-1]


def test_brightfield_gets_a_warning():
    assert "brightfield" in run(1000 - photographed(discs()), preset="nuclei").warnings[0]


@pytest.mark.parametrize("dark", [False, True])
def test_blocks_smaller_than_the_image_give_the_whole_image_definition(dark):
    values = photographed(np.roll(discs(150), 9, 0)) * np.linspace(1, 2, 150, dtype="f4") * (-1 if dark else 1)
    valid = np.random.default_rng(2).random(values.shape) > 0.02
    valid[60:90, :40] = False
    params = {"glow": 0.4, "haze": 0.3}
    expected = np.where(valid, outline(values, valid, dark, **params) != dark, 255)
    chunked = da.from_array(np.ma.MaskedArray(values, ~valid), (47, 58), asarray=False)
    options = {"params": params, "foreground": "dark" if dark else "bright"}
    assert (expected == 1).any()
    np.testing.assert_array_equal(mask_of(chunked, "outline", **options), expected)
    np.testing.assert_array_equal(run(chunked, method="outline", block=32, **options).mask, expected)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_the_declared_memory_holds(dtype):
    values = photographed(discs(400, 12, 4), 1000).astype(dtype)
    section, method = Section.of(values, values != 110), tt.methods.Outline()
    info = ImageInfo(values.dtype, values.shape, (-1, 1), dark=True)
    (survey,) = method.passes(info)
    survey(section)
    tracemalloc.start()
    survey(section)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak / values.size <= method.work(info)
