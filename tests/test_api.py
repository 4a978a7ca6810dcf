import subprocess
import sys

import dask
import dask.array as da
import numpy as np
import pytest
import tifffile

import tiledthresh as tt
from tests.helpers import colour_picture, luma, mask_of, picture, stored


@pytest.mark.parametrize("method", ["otsu", "bradley", "chow-kaneko", "laplacian"])
def test_threshold_computes_nothing_until_asked(method):
    def refuse(*_, **__):
        raise AssertionError("computed too early")

    calls = []
    image = da.from_array(picture(), (40, 50)).map_blocks(
        lambda block: calls.append(1) or block, meta=np.empty((0, 0), "u1")
    )
    with dask.config.set(scheduler=refuse):
        mask = tt.threshold(image, method, values="mask")
    assert (calls, mask.dtype, mask.shape) == ([], np.uint8, image.shape)
    np.testing.assert_array_equal(mask[10:60, 5:].compute(), mask_of(picture(), method)[10:60, 5:])
    assert calls


def test_a_lazy_global_mask_does_not_hold_the_image():
    """Blocks that fed the histogram are made again for the comparison, and not kept until then."""
    calls = []
    image = da.from_array(picture(), (30, 65)).map_blocks(
        lambda block: calls.append(1) or block, meta=np.empty((0, 0), "u1")
    )
    tt.threshold(image).compute()
    assert len(calls) == 2 * image.npartitions


def test_the_mask_keeps_the_arrays_chunks():
    assert tt.threshold(da.from_array(picture(), (40, 50)), "bradley").chunks == ((40, 40, 10), (50, 50, 30))


def test_an_image_is_lazy_and_can_be_used_again(tmp_path):
    tifffile.imwrite(tmp_path / "rgb.tif", rgb := colour_picture())
    image = tt.open(tmp_path / "rgb.tif")
    assert (image.shape, image.axes, image.dtype, image.channels) == ((90, 130), "yx", np.uint8, ("grey",))
    np.testing.assert_array_equal(image.data, luma(rgb))
    assert image.valid.all()
    assert tt.histogram(image) == tt.histogram(luma(rgb))
    assert tt.histogram(image, channel="red") == tt.histogram(rgb[..., 0])


def test_z_and_t_pool_and_channels_never(tmp_path):
    base = picture() // 2
    stack = np.array([[[base + 40 * z + 10 * c + t for z in range(3)] for c in range(2)] for t in range(2)])
    pooled = tt.run(stack, tmp_path / "pooled.zarr")
    assert [each.plane for each in pooled.estimates] == [{"c": 0}, {"c": 1}]
    for c, estimate in enumerate(pooled.estimates):
        assert estimate.thresholds == tt.estimate(stack[:, c].reshape(-1, 130)).thresholds
        np.testing.assert_array_equal(stored(tmp_path / "pooled.zarr")[:, c], stack[:, c] > estimate.thresholds[0])
    apart = tt.run(stack, tmp_path / "apart.zarr", per_plane=True)
    assert [each.plane for each in apart.estimates][:2] == [
        {"t": 0, "c": 0, "z": 0},
        {"t": 0, "c": 0, "z": 1},
    ]
    assert (stored(tmp_path / "apart.zarr") == mask_of(base)).all()
    np.testing.assert_array_equal(mask_of(stack, per_plane=True), stored(tmp_path / "apart.zarr"))
    with pytest.raises(tt.UsageError, match="estimate_all"):
        tt.estimate(stack)


def test_a_lazy_mask_warns():
    with pytest.warns(tt.TiledThreshWarning, match="one value"):
        mask_of(np.ones((3, 3)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tt.threshold(picture(), forground="dark"), "did you mean 'foreground'"),
        (lambda: tt.threshold(picture(), overwrite=True), "unknown option"),
        (lambda: tt.threshold(np.arange(4)), "two axes"),
        (lambda: tt.threshold(np.zeros((0, 4))), "empty"),
        (lambda: tt.threshold(np.zeros((4, 4), complex)), "complex"),
        (lambda: tt.threshold(np.array([["a"]])), "not numbers"),
        (lambda: tt.threshold(None), "not an image"),
        (lambda: tt.estimate([]), "empty"),
        (lambda: tt.estimate([picture(), picture()], "bradley"), "cannot share"),
        (lambda: tt.estimate(picture(), memory="lots"), "such as 512MiB"),
        (lambda: tt.estimate(picture(), workers=0), "from 1 up"),
    ],
)
def test_errors_are_ours(call, message):
    with pytest.raises(tt.TiledThreshError, match=message):
        call()


def test_the_library_prints_nothing(tmp_path):
    script = "import sys, numpy, tiledthresh as tt; tt.run(numpy.ones((9, 9), 'u1'), sys.argv[1])"
    done = subprocess.run([sys.executable, "-c", script, tmp_path / "mask.zarr"], capture_output=True, check=True)
    assert done.stdout + done.stderr == b""


def test_histograms_pool_and_take_no_pixel_options(tmp_path):
    images = [picture(), picture(seed=1) // 2]
    first, second = map(tt.histogram, images)
    assert tt.estimate([first, second]).thresholds == tt.estimate(images).thresholds
    assert tt.estimate(first, foreground="dark").warnings == ()
    assert tt.estimate(first, nodata=0, smooth=9).warnings[-1].endswith("no effect: nodata, smooth")
    assert tt.estimate(first, preset="nuclei").warnings[-1].endswith("no effect: smooth, flatten")
    first.save(tmp_path / "saved.json")
    with pytest.raises(tt.InputError, match="saved histogram"):
        tt.open(tmp_path / "saved.json")
