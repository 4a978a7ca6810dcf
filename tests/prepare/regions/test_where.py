"""`--with`, `--where` and conditions as channels, against NumPy on whole arrays."""

import json

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage.filters import threshold_otsu

import tiledthresh as tt
from tests.helpers import cli, colour_picture, mask_of, picture, stored, write_raster

pytestmark = pytest.mark.usefixtures("small_chunks")
VALUES, SLOPE = picture((70, 90)), picture((70, 90), seed=4)


def expected_mask(values, holds, valid):
    threshold = threshold_otsu(values[holds & valid])
    return np.where(valid, holds & (values > threshold), 255), threshold


@given(st.integers(0, 99), st.integers(5, 70), st.sampled_from([32, 64, 128]), st.sampled_from([0, 9]))
def test_failing_pixels_are_background_and_count_for_nothing(tmp_path_factory, seed, chunks, block, min_size):
    rng = np.random.default_rng(seed)
    own, other = rng.random((2, *VALUES.shape)) > 0.05
    slope = da.from_array(np.where(other, SLOPE, np.nan), chunks)
    options = {"inputs": {"slope": slope}, "where": "slope < 100", "nodata": 0, "min_size": min_size}
    expected, threshold = expected_mask(VALUES, SLOPE < 100, own & other)
    labels, _ = ndimage.label(expected == 1, np.ones((3, 3)))
    expected[(expected == 1) & (np.bincount(labels.ravel())[labels] < min_size)] = 0
    source, out = VALUES * own, tmp_path_factory.mktemp("where") / "mask.zarr"
    result = tt.run(source, out, block=block, **options)
    np.testing.assert_array_equal(stored(out), expected)
    np.testing.assert_array_equal(mask_of(source, block=chunks, **options), expected)
    assert result.estimates[0].thresholds == (threshold,)
    assert result.pixels["invalid"] == (expected == 255).sum()


def test_filling_holes_leaves_failing_pixels_background():
    holes = np.zeros((20, 20), "u1")
    holes[5, 5] = 1
    values = np.full((20, 20), 200, "u1")
    values[12, 12] = 0
    mask = mask_of(values, "manual", params={"value": 9}, fill_holes=5, inputs={"holes": holes}, where="~holes")
    np.testing.assert_array_equal(mask, holes == 0)


def test_many_small_planes_and_source_values(tmp_path):
    stack = np.stack([picture((14, 15), seed=seed) for seed in range(70)])
    options = {"inputs": {"slope": SLOPE[:14, :15]}, "where": "slope > 70", "axes": "tyx", "per": "tz"}
    tt.run(stack, tmp_path / "a.zarr", values="semi", block=64, **options)
    expected = [expected_mask(plane, SLOPE[:14, :15] > 70, True)[0] * plane for plane in stack]
    np.testing.assert_array_equal(stored(tmp_path / "a.zarr"), expected)


def test_a_condition_with_a_fitted_channel(tmp_path):
    rgb = np.where(VALUES[..., None] > 120, colour_picture((70, 90)) // 2, 240).astype("u1")
    holds = tt.open(rgb, channel="absorbance").data.compute() != 0
    options = {"channel": "red", "where": "absorbance != 0"}
    tt.run(rgb, tmp_path / "mask.zarr", **options)
    for found in (stored(tmp_path / "mask.zarr"), mask_of(rgb, **options)):
        np.testing.assert_array_equal(found, expected_mask(rgb[..., 0], holds, True)[0])


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_raster("post.tif", VALUES, nodata=70)
    write_raster("pre.tif", np.stack([SLOPE, VALUES // 2]))
    return ["post.tif", "--with", "pre=pre.tif", "--where", "pre[0] < 100", "--where", "pre[1] > 20"]


def test_every_command_agrees(files):
    expected, threshold = expected_mask(VALUES, (SLOPE < 100) & (VALUES // 2 > 20), VALUES != 70)
    result = json.loads(cli("run", *files, "mask.zarr", "--json", "--preview", "mask.png").stdout)
    np.testing.assert_array_equal(stored("mask.zarr"), expected)
    estimate = json.loads(cli("estimate", *files, "--json").stdout)
    assert estimate["estimates"][0]["thresholds"] == [threshold]
    assert estimate["pixels"].items() <= result["pixels"].items()
    otsu = json.loads(cli("compare", *files, "page.html", "--json").stdout)["methods"][0]
    assert otsu["foreground"] == pytest.approx(result["pixels"]["foreground"] / result["pixels"]["valid"])
    assert cli("batch", *files, "--out", "masks").exit_code == 0
    np.testing.assert_array_equal(stored("masks/post.zarr"), expected)
    recorded = zarr.open_group("mask.zarr").attrs["tiledthresh"]["options"]
    assert (recorded["inputs"], recorded["where"]) == ({"pre": "pre.tif"}, "(pre[0] < 100) & (pre[1] > 20)")


def test_in_other_processes(files):
    options = {"inputs": {"pre": "pre.tif"}, "channel": "band[0] - pre[1]", "where": "pre[0] < 100"}
    tt.run("post.tif", "mask.zarr", scheduler="processes", workers=1, **options)
    np.testing.assert_array_equal(stored("mask.zarr"), mask_of("post.tif", **options))


def test_a_run_resumes_only_with_the_same_inputs(files):
    options = {"inputs": {"pre": "pre.tif"}, "where": "pre[0] < 100", "block": 32}

    def interrupt(event):
        if event.stage == "writing" and event.done:
            raise KeyboardInterrupt

    for name in ("a.zarr", "b.zarr"):
        with pytest.raises(KeyboardInterrupt):
            tt.run("post.tif", name, progress=interrupt, **options)
    with pytest.raises(tt.UsageError, match="--where has changed"):
        tt.run("post.tif", "a.zarr", resume=True, **options | {"where": "pre[0] < 99"})
    tt.run("post.tif", "a.zarr", resume=True, **options)
    np.testing.assert_array_equal(stored("a.zarr"), expected_mask(VALUES, SLOPE < 100, VALUES != 70)[0])
    write_raster("pre.tif", np.stack([VALUES, VALUES, SLOPE]))
    with pytest.raises(tt.UsageError, match=r"pre\.tif has changed"):
        tt.run("post.tif", "b.zarr", resume=True, **options)


@pytest.mark.parametrize("limit", [0, 120, 255])
def test_a_condition_is_itself_the_mask(limit, tmp_path):
    np.testing.assert_array_equal(mask_of(VALUES, channel=f"band[0] > {limit}"), limit < VALUES)
    result = tt.run(VALUES, tmp_path / "mask.tif", "li", channel=f"band[0] > {limit}", smooth=5)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "mask.tif"), limit < VALUES)
    assert "no effect: --method, --smooth" in result.warnings[0]


def test_an_opened_image_brings_its_band_and_its_scale():
    other = tt.open(colour_picture((70, 90)), channel="green", scale=2)
    found = tt.open(VALUES, channel="band[0] - other", inputs={"other": other}).data.compute()
    np.testing.assert_array_equal(found, VALUES - 2.0 * colour_picture((70, 90))[..., 1])


def test_an_unused_input_is_not_read():
    image = tt.open(VALUES, inputs={"spare": np.ones((3, 500))})
    assert image.warnings == ("--with spare is used by neither --channel nor --where",)


@pytest.mark.parametrize("inputs", [["a.tif"], ["1a=a.tif"], ["a=x.tif", "A=y.tif"], {"a b": VALUES}])
def test_bad_names(inputs):
    with pytest.raises(tt.UsageError, match="--with"):
        tt.open(VALUES, inputs=inputs)
