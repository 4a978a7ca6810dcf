import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image
from skimage import color

import tiledthresh as tt
from tests.helpers import UTM, assert_pixels, cli, mask_of, picture, pixels_of, stored, write_raster

RGB = np.random.default_rng(0).integers(0, 256, (40, 50, 3), "u1")
RGB[0, :2] = [[0], [255]]


def test_grey_is_pillows():
    assert_pixels(pixels_of(RGB, channel="GRAY"), np.asarray(Image.fromarray(RGB).convert("L")))


@pytest.mark.parametrize("dtype", ["u2", "i2", "i4", "i8", "u8"])
def test_grey_of_wide_integers(dtype):
    rgb = np.random.default_rng(0).integers(np.iinfo(dtype).min, np.iinfo(dtype).max, (6, 6, 3), dtype, endpoint=True)
    assert pixels_of(rgb).tolist() == ((rgb.astype(object) @ [19595, 38470, 7471] + 32768) >> 16).tolist()


@pytest.mark.parametrize("rgb", [RGB, RGB.astype("u2") * 257, RGB / 255], ids=["u1", "u2", "f8"])
def test_saturation_and_stains_are_scikit_images(rgb):
    np.testing.assert_allclose(pixels_of(rgb, channel="saturation"), color.rgb2hsv(rgb)[..., 1], atol=1e-6)
    for index, stain in enumerate(("hematoxylin", "eosin", "dab")):
        np.testing.assert_allclose(pixels_of(rgb, channel=stain), color.rgb2hed(rgb)[..., index], atol=1e-6)


def test_indices_and_decibels():
    bands = np.array([[[30000, 0, -5, 100]], [[10000, 0, 5, 300]]], "i2")
    assert_pixels(pixels_of(bands, axes="cyx", channel="nd:0,1"), [[0.5, 0, 0, -0.5]], [[True, False, False, True]])
    assert_pixels(
        pixels_of(bands, axes="cyx", channel="db:0"),
        np.float32([[10 * np.log10(30000), 0, 0, 20]]),
        [[True, False, False, True]],
    )


def test_all_and_single_bands():
    assert_pixels(pixels_of(RGB, channel="all"), RGB.transpose(2, 0, 1))
    for spec in (2, "2", "Blue"):
        assert_pixels(pixels_of(RGB, channel=spec), RGB[..., 2])


@pytest.mark.parametrize(
    ("source", "spec", "message"),
    [
        (RGB, "saturaton", "did you mean 'saturation'"),
        (RGB, "nd:0", "nd:A,B"),
        (RGB, "nd:0,7", "no channel 7"),
        (RGB[..., 0], "eosin", "needs red, green and blue"),
    ],
)
def test_wrong_channels(source, spec, message):
    with pytest.raises(tt.UsageError, match=message):
        tt.open(source, channel=spec)


def test_stacked_files_keep_their_own_no_data(tmp_path):
    green, infrared = picture(dtype="u2"), picture(seed=1)
    write_raster(tmp_path / "B03.tif", green, nodata=70, tiled=True, blockxsize=32, blockysize=32)
    write_raster(tmp_path / "B08.tif", infrared, nodata=170)
    index = (green.astype("f4") - infrared) / (green + infrared)
    assert_pixels(
        pixels_of(tmp_path / "B03.tif", stack=[tmp_path / "B08.tif"], channel="nd:B03,b08"),
        index,
        (green != 70) & (infrared != 170),
    )
    assert tt.open(tmp_path / "B03.tif", stack=[tmp_path / "B08.tif"]).shape == (2, 90, 130)


def test_a_stacked_band_on_another_grid_is_aligned(tmp_path):
    write_raster(tmp_path / "a.tif", picture())
    write_raster(tmp_path / "b.tif", picture()[:80], transform=UTM["transform"] * rasterio.Affine.translation(1, 0))
    expected, covered = np.zeros_like(picture()), np.zeros((90, 130), bool)
    expected[:80, 1:], covered[:80, 1:] = picture()[:80, :-1], True
    assert_pixels(pixels_of(tmp_path / "a.tif", stack=[tmp_path / "b.tif"], channel=1), expected, covered)


def test_a_stacked_band_of_other_ground_is_refused(tmp_path):
    write_raster(tmp_path / "a.tif", picture())
    write_raster(tmp_path / "b.tif", picture(), crs="EPSG:32634")
    done = cli("run", tmp_path / "a.tif", tmp_path / "mask.tif", "--stack", tmp_path / "b.tif")
    assert done.exit_code == 2
    assert "a.tif is 90 x 130 pixels of 10 x -10 from (500000, 4100000) in EPSG:32633" in done.stderr
    assert "b.tif is 90 x 130 pixels" in done.stderr


@pytest.mark.parametrize("suffix", ["zarr", "tif", "png"])
def test_a_coarser_mask_of_ours_as_the_roi(suffix, tmp_path, small_chunks):
    values, coarse = picture((90, 120)), picture((30, 40), seed=3)
    tt.run(coarse, roi := tmp_path / f"roi.{suffix}", nodata=170)
    inside = np.kron(mask_of(coarse, nodata=170) == 1, np.ones((3, 3), bool))
    assert_pixels(pixels_of(values, roi=roi), values, inside)
    tifffile.imwrite(tmp_path / "image.tif", values, compression="zlib", tile=(16, 16))
    tt.run(tmp_path / "image.tif", tmp_path / "mask.zarr", roi=roi, block=32)
    np.testing.assert_array_equal(stored(tmp_path / "mask.zarr"), mask_of(np.ma.MaskedArray(values, ~inside)))


def test_an_roi_of_another_extent_is_refused(tmp_path):
    with pytest.raises(tt.InputError, match="same extent"):
        tt.open(picture(), roi=np.ones((50, 50)))
    write_raster(tmp_path / "roi.tif", picture(), transform=UTM["transform"] * rasterio.Affine.translation(500, 0))
    with pytest.raises(tt.InputError, match="misses the image"):
        tt.open(write_raster(tmp_path / "image.tif", picture()), roi=tmp_path / "roi.tif")
