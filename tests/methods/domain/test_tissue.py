import dask.array as da
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import tiledthresh as tt
from benchmarks.quality import tissue as quality
from tests.helpers import mask_of, stored
from tests.methods.references import tissue as slide_reference
from tiledthresh.block import ImageInfo
from tiledthresh.methods import Tissue
from tiledthresh.methods.domain.tissue import slide_pixel

GLASS, EOSIN = (240, 241, 238), (200, 120, 175)
SECTION, FAT, STROKE = np.s_[20:90, 30:90], np.s_[110:170, 30:90], np.s_[10:180, 120:145]


def slide(ink=(40, 90, 200), seed=0):
    """At 16 um: a section, fat, a pen's stroke and a dark border."""
    rng, rgb = np.random.default_rng(seed), np.full((192, 208, 3), GLASS, float)
    rgb[SECTION] = EOSIN * rng.uniform(0.8, 1.1, (70, 60, 1))
    rgb[FAT][::7], rgb[FAT][:, ::7] = (228, 215, 230), (228, 215, 230)
    rgb[STROKE], rgb[:, 190:] = ink, 70
    return np.rint(rgb + rng.normal(0, 0.7, rgb.shape)).clip(0, 255).astype("u1")


def saved(path, pixels, size=16, **options):
    tifffile.imwrite(path, pixels, resolution=(1e4 / size,) * 2, resolutionunit="CENTIMETER", **options)
    return path


def run(source, folder, **options):
    result = tt.run(source, folder / "mask.zarr", **{"preset": "tissue", "overwrite": True, **options})
    return stored(folder / "mask.zarr"), " ".join(result.warnings)


def assert_right(mask):
    assert mask[SECTION].all()
    assert mask[FAT].mean() > 0.8
    assert not mask[:, 100:].any()
    assert not mask[:, :24].any()


def overlap(first, second):
    return np.sum(first & second) / np.sum(first | second)


@pytest.mark.parametrize("ink", [(40, 90, 200), (35, 146, 132), (207, 36, 59), (80, 70, 90), (15, 15, 15)])
def test_tissue_and_fat_are_kept_and_ink_and_borders_are_not(ink, tmp_path):
    mask, warnings = run(saved(tmp_path / "slide.tif", slide(ink)), tmp_path)
    assert_right(mask)
    assert not warnings


@pytest.mark.parametrize(
    "change",
    [
        lambda rgb: (rgb * [0.92, 0.88, 0.72]).astype("u1"),
        lambda rgb: (rgb * 0.7).astype("u1"),
        lambda rgb: (rgb * [1, 0.93, 1]).astype("u1"),
        lambda rgb: rgb.astype("u2") * 16,
        lambda rgb: rgb.astype("f4") / 255,
        lambda rgb: np.pad(rgb, ((0, 300), (0, 0), (0, 0))),
        lambda rgb: np.pad((rgb * 0.8).astype("u1"), ((0, 300), (0, 0), (0, 0)), constant_values=255),
    ],
    ids=["yellow", "grey", "pink", "12 bits", "float", "black padding", "white padding"],
)
def test_the_glass_is_the_slides_own(change, tmp_path):
    mask, warnings = run(saved(tmp_path / "slide.tif", change(slide()), photometric="rgb"), tmp_path)
    assert_right(mask)
    assert not mask[192:].any()
    assert not warnings


def test_other_stains_are_kept_for_their_texture_or_bulk(tmp_path):
    rgb = np.full((200, 320, 3), GLASS, "u1")
    rgb[20:180, 20:180] = 25
    rgb[20:180, 220:280] = np.array([90, 170, 160]) * np.random.default_rng(0).uniform(0.6, 1.3, (160, 60, 1))
    mask, _ = run(saved(tmp_path / "slide.tif", rgb), tmp_path)
    assert overlap(mask == 1, (rgb != GLASS).any(2)) > 0.97


@pytest.mark.parametrize("noise", [0, 2, 10])
def test_a_blank_slide_is_empty_and_a_full_one_full(noise, tmp_path):
    grain = np.random.default_rng(0).normal(0, noise, (200, 200, 3))
    for colour, expected in ((GLASS, 0), (EOSIN, 1)):
        mask, warnings = run(saved(tmp_path / "slide.tif", (grain + colour).clip(0, 255).astype("u1")), tmp_path)
        assert (mask == expected).all()
        assert ("no tissue was found" in warnings) == (not expected)


def test_fluorescence_is_sent_to_its_preset(tmp_path):
    nuclei = (ndimage.gaussian_filter(np.random.default_rng(0).random((99, 99)), 3) > 0.53).astype("u1") * 200 + 5
    assert "looks like fluorescence" in run(np.dstack([nuclei // 9, nuclei // 3, nuclei]), tmp_path)[1]
    with pytest.raises(tt.UsageError, match="--preset nuclei"):
        run(nuclei, tmp_path)


def test_a_pixel_size_is_guessed_aloud(tmp_path):
    for source, words in ((slide(), "no pixel size"), (saved(tmp_path / "a.tif", slide(), 25400 / 300), "printing")):
        mask, warnings = run(source, tmp_path)
        assert mask[SECTION].all()
        assert words in warnings
        assert "pixels of 32 um" in warnings
    guesses = [slide_pixel(ImageInfo(np.dtype("f4"), (9, side), (-1, 1))) for side in (1000, 40_000, 200_000)]
    assert guesses == [20, 0.5, 0.25]


def test_another_channel_is_doubted():
    assert "--channel absorbance" in tt.estimate(slide(), "tissue").warnings[0]


@pytest.mark.parametrize("size", [0.1, 0.25, 8, 30, None])
def test_the_map_of_a_gigapixel_is_bounded(size):
    info = ImageInfo(np.dtype("f4"), (32768, 32768), (-1, 1), pixel_size=size)
    assert Tissue().held(info) + Tissue().decide_bytes(info) < 200 * 2**20


@settings(max_examples=6)
@given(st.integers(0, 99), st.sampled_from([7, 16, 25]), st.tuples(*[st.integers(40, 200)] * 2), st.booleans())
def test_it_equals_the_whole_image_version(tmp_path_factory, seed, size, chunks, gaps):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("slide")
    rgb = slide(rng.integers(0, 200, 3), seed).astype("f4")
    valid = ndimage.uniform_filter(rng.random(rgb.shape[:2]), 5) < (0.58 if gaps else 1)
    rgb[~valid] = np.nan
    values = tt.open(da.from_array(rgb, (*chunks, 3)), channel="absorbance").data.compute(scheduler="sync")
    values = np.ma.filled(values, np.nan)
    expected = np.where(valid, slide_reference.tissue(values, valid, False, pixel=size), 255)
    source = saved(folder / "slide.tif", rgb, size, photometric="rgb", tile=(16, 16))
    options = {"preset": "tissue", "min_size": 0, "fill_holes": 0, "block": chunks[0]}
    np.testing.assert_array_equal(mask_of(source, **options), expected)
    np.testing.assert_array_equal(run(source, folder, **options)[0], expected)


@pytest.mark.parametrize("dtype", ["u1", "i2", "f4"])
def test_absorbance_equals_its_formula(dtype):
    rgb = np.full((120, 100, 3), GLASS, dtype)
    rgb[:30] = np.random.default_rng(0).integers(0, 256, (30, 100, 3))
    found = tt.open(da.from_array(rgb, (17, 41, 3)), channel="absorbance").data.compute(scheduler="sync")
    np.testing.assert_array_equal(found, slide_reference.absorbance(rgb, GLASS))


def test_another_level_can_make_the_map_and_sources_can_be_pooled(tmp_path):
    fine = slide().repeat(4, 0).repeat(4, 1)
    with tifffile.TiffWriter(source := tmp_path / "levels.tif") as file:
        file.write(fine, subifds=1, tile=(64, 64), resolution=(2500, 2500), resolutionunit="CENTIMETER")
        file.write(slide(), subfiletype=1, tile=(64, 64))
    mask = mask_of(source, preset="tissue")
    np.testing.assert_array_equal(run(source, tmp_path, estimate_level=1, block=256)[0], mask)
    assert overlap(mask[::4, ::4] == 1, mask_of(source, preset="tissue", level=1) == 1) > 0.99
    assert tt.estimate([source, saved(tmp_path / "other.tif", slide()[:99])], preset="tissue").thresholds == (0.05,)


@pytest.mark.parametrize(("step", "least"), [(16, 0.96), (32, 0.92)])
def test_levels_of_a_real_slide_agree(data, step, least, tmp_path):
    def coarse(pixels):
        return pixels[:2944, :2208].reshape(2944 // step, step, 2208 // step, step, -1).mean((1, 3))

    path = data / "wsi/CMU-1-Small-Region.svs"
    level = saved(tmp_path / "level.tif", coarse(tifffile.imread(path)).round().astype("u1"), 0.499 * step)
    assert overlap(coarse(mask_of(path, preset="tissue"))[..., 0] > 0.5, mask_of(level, preset="tissue") == 1) > least


def test_the_targets_on_labelled_slides(data):
    (row,) = quality.rows(data)
    assert row.met, row.ours
    assert not row.poor
