"""Stored values that a file's metadata could make us misread."""

import numpy as np
import pytest
import rasterio
import rioxarray
import tifffile
import xarray as xr
from PIL import Image

import tiledthresh as tt
from tests.helpers import assert_pixels, colour_picture, luma, picture, pixels_of, stored, write_raster

VALUES = picture()
RAMP = np.arange(256, dtype="u2") * 257


@pytest.fixture
def path(tmp_path):
    return tmp_path / "image.tif"


@pytest.fixture
def scaled(path):
    """Green and near-infrared, packed as Sentinel-2's reflectances are."""
    bands = np.stack([picture(seed=seed).astype("u2") * 10 + 1000 for seed in (1, 2)])
    with rasterio.open(write_raster(path, bands, nodata=0), "r+") as file:
        file.scales, file.offsets, file.descriptions = (1e-4,) * 2, (-0.1,) * 2, ("green", "nir")
    return bands


@pytest.mark.parametrize("compress", ["lerc", "lerc_deflate", "lerc_zstd"])
@pytest.mark.parametrize("layout", [{}, {"tiled": True, "blockxsize": 32, "blockysize": 64}, {"interleave": "band"}])
@pytest.mark.parametrize("bands", [1, 2])
def test_nan_in_lerc(compress, layout, bands, path):
    values = picture((bands, 90, 130), "f4")
    values[:, :3] = values[0, 70:, 40:50] = np.nan
    write_raster(path, values, compress=compress, **layout)
    assert_pixels(pixels_of(path), values.squeeze(), ~np.isnan(values.squeeze()))


def test_nan_in_a_lerc_stack(path):
    values = picture((3, 90, 130), "f4")
    values[1, :3] = np.nan
    tifffile.imwrite(path, values, compression="lerc", photometric="minisblack")
    assert_pixels(pixels_of(path), values, ~np.isnan(values))


@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_big_endian_lerc(dtype, path):
    write_raster(path, values := picture((2, 90, 130), dtype), compress="lerc", endianness="big")
    assert_pixels(pixels_of(path), values)


def test_alpha_in_lerc(path):
    rgba = np.dstack([colour_picture(), (VALUES > 80) * np.uint8(255)])
    write_raster(path, rgba.transpose(2, 0, 1), compress="lerc", photometric="rgb", alpha="yes")
    assert_pixels(pixels_of(path), luma(rgba[..., :3]), VALUES > 80)


def test_jpeg_band_after_band(path):
    write_raster(path, colour_picture().transpose(2, 0, 1), compress="jpeg", interleave="band")
    with rasterio.open(path) as file:
        assert_pixels(pixels_of(path), luma(file.read().transpose(1, 2, 0)))


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((2, 3, 64, 80), {"compression": "jpeg", "planarconfig": "separate", "photometric": "rgb"}),
        ((2, 64, 80, 4), {"compression": "lerc", "photometric": "rgb"}),
    ],
)
def test_colour_stacks_keep_every_page(shape, options, path):
    tifffile.imwrite(path, picture(shape) | 1, **options)
    assert_pixels(pixels_of(path), luma(np.moveaxis(tifffile.imread(path), shape.index(min(shape[1:])), -1)[..., :3]))


def test_nan_in_lerc_volumes(path):
    values = picture((4, 40, 50), "f4")
    values[1, :3] = np.nan
    tifffile.imwrite(path, values, compression="lerc", photometric="minisblack", volumetric=True, tile=(2, 16, 32))
    assert_pixels(pixels_of(path), values, ~np.isnan(values))


def test_pages_that_gdal_leaves_out_are_named(path):
    tifffile.imwrite(path, picture((2, 64, 80, 3)), photometric="cielab")
    assert "only the first of its 2 pages" in tt.open(path).warnings[0]


def test_a_geotiff_scale_is_named_and_not_applied(scaled, path):
    assert_pixels(pixels_of(path), scaled)
    assert "scale of 0.0001 and offset of -0.1 are not applied" in tt.open(path).warnings[0]
    for options in ({}, {"mask_and_scale": True, "chunks": True}):
        found = tt.open(rioxarray.open_rasterio(path, **options)).data
        np.testing.assert_allclose(found.compute(), scaled * 1e-4 - 0.1, atol=1e-7)


def test_a_netcdf_scale_is_applied(tmp_path):
    coordinates = {"lat": np.arange(90.0)[::-1], "lon": np.arange(130.0)}
    array = xr.DataArray(VALUES / 2 + 10, coordinates, name="ice")
    array.encoding = {"dtype": "i2", "scale_factor": 0.5, "add_offset": 10.0, "_FillValue": 70}
    array.lat.attrs["units"], array.lon.attrs["units"] = "degrees_north", "degrees_east"
    array.to_netcdf(tmp_path / "ice.nc", engine="scipy")
    assert_pixels(pixels_of(tmp_path / "ice.nc"), array.values, VALUES != 70)
    assert not tt.open(tmp_path / "ice.nc").warnings


def test_packing_does_not_apply_to_derived_xarrays(scaled, path):
    band = rioxarray.open_rasterio(path)[0]
    third, bright = band.copy(data=band.values / 3), band.copy(data=band.values > 2000)
    assert_pixels(pixels_of(third), scaled[0] / 3)
    assert "not applied" in tt.open(third).warnings[0]
    assert_pixels(pixels_of(bright), scaled[0] > 2000)
    assert_pixels(pixels_of(VALUES, roi=bright), VALUES, scaled[0] > 2000)


def test_xarray_band_names_follow_their_bands(scaled, path):
    array = rioxarray.open_rasterio(path)
    assert tt.open(array.sel(band=[2, 1])).channels == ("nir", "green")
    assert tt.open(array.sel(band=[2])).channels == ("nir",)
    assert tt.open(array.assign_coords(band=[560, 842])).channels == ("green", "nir")
    assert tt.open(xr.Dataset({"a": (("y", "x"), VALUES), "b": (("y", "x"), VALUES)}).to_array()).channels == ("a", "b")


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_false_colours_are_for_display(kind, path):
    tifffile.imwrite(path, VALUES, colormap=np.stack([RAMP * 0, RAMP * 0, RAMP]), **{kind: True})
    assert_pixels(pixels_of(path), VALUES)
    table = np.random.default_rng(0).integers(0, 256, (3, 256), "u2")
    tifffile.imwrite(path, VALUES, colormap=table * 257, **{kind: True})
    assert_pixels(pixels_of(path), VALUES)
    assert "LUT is ignored" in tt.open(path).warnings[0]


def test_an_inverting_lut_is_named(path):
    tifffile.imwrite(path, VALUES, imagej=True, colormap=np.stack([RAMP[::-1]] * 3))
    assert_pixels(pixels_of(path), VALUES)
    assert "inverting LUT" in tt.open(path).warnings[0]


@pytest.mark.parametrize("placed", [False, True])
@pytest.mark.parametrize("name", ["mask.tif", "mask.png"])
def test_our_masks_read_back_as_labels(name, placed, path, tmp_path):
    for each in (name, "mask.zarr"):
        tt.run(write_raster(path, VALUES) if placed else VALUES, tmp_path / each, params={"classes": 3}, nodata=70)
    assert_pixels(pixels_of(tmp_path / name), stored(tmp_path / "mask.zarr"), VALUES != 70)


def test_exif_orientation_and_channel_names_reach_the_ome_tiff(path, tmp_path):
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(VALUES).save(tmp_path / "phone.jpg", exif=exif)
    tt.run(tmp_path / "phone.jpg", path)
    with tifffile.TiffFile(path) as file:
        assert file.pages[0].tags[274].value == 6
    names = ["DAPI", '<b a="é">&']
    tt.run(xr.DataArray(np.stack([VALUES] * 2), {"c": names}, ("c", "y", "x")), path, overwrite=True)
    assert list(tt.open(path).channels) == names


def test_the_stored_values_under_a_display_table_answer_to_index(tmp_path):
    steps = np.tile(np.arange(256) // 16 * 4096, (3, 1)).astype("u2") * np.array([[1], [0], [1]], "u2")
    tifffile.imwrite(tmp_path / "image.tif", VALUES, imagej=True, colormap=steps)
    assert_pixels(pixels_of(tmp_path / "image.tif", channel="index"), VALUES)
