"""Zarr stores, and arrays in memory."""

import dask.array as da
import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
import zarr

import tiledthresh as tt
from tests.helpers import (
    UTM,
    assert_pixels,
    colour_picture,
    luma,
    mask_of,
    picture,
    pixels_of,
    stored,
    write_raster,
)


def ome_image(group, values, paths=("0", "1")):
    axes = [
        {"name": "c", "type": "channel"},
        *({"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"),
    ]
    datasets = []
    for level, path in enumerate(paths):
        group.create_array(path, data=values[..., :: 2**level, :: 2**level], chunks=(1, 2, 32, 32))
        scale = {"type": "scale", "scale": [1, 3, 0.5 * 2**level, 0.5 * 2**level]}
        datasets.append(
            {
                "path": path,
                "coordinateTransformations": [scale, {"type": "translation", "translation": [0, 0, 7, 9]}],
            }
        )
    ome = {
        "multiscales": [{"axes": axes, "datasets": datasets}],
        "omero": {"channels": [{"label": "DAPI"}, {"label": "GFP"}]},
    }
    group.attrs.update({"ome": ome} if group.metadata.zarr_format == 3 else ome)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_ome_images_below_the_root(zarr_format, tmp_path, http, small_chunks):
    values = picture((2, 3, 50, 70))
    values[0, 0, :32, :32] = 0  # the fill value, which is not no-data here
    root = zarr.open_group(
        path := tmp_path / "image.zarr",
        mode="w",
        zarr_format=zarr_format,
        attributes={"bioformats2raw.layout": 3},
    )
    ome_image(root.create_group("0"), values, ("scale0/image", "scale1/image"))
    ome_image(root.create_group("1"), values // 2)
    assert_pixels(pixels_of(path), values)
    assert "2 images" in tt.open(path).warnings[0]
    assert_pixels(pixels_of(path, channel="gfp", level=1), values[1, :, ::2, ::2])
    assert tt.open(path / "1/1").pixel_size == {
        "z": (3, "micrometer"),
        "y": (1, "micrometer"),
        "x": (1, "micrometer"),
    }
    for source, options in (
        (path, {"series": 1}),
        (path, {"array": "1"}),
        (path, {"array": "1/0"}),
        (path / "1", {}),
        (root["1/0"], {}),
        (f"{http.url}/image.zarr", {"series": 1}),
    ):
        assert_pixels(pixels_of(source, **options), values // 2)
    with pytest.raises(tt.InputError, match="no image 'nothing'; it has 0, 1"):
        tt.open(path, array="nothing")
    tt.run(path, tmp_path / "mask.zarr", "bradley", block=32)
    np.testing.assert_array_equal(stored(tmp_path / "mask.zarr"), mask_of(path, "bradley"))
    assert zarr.open_group(tmp_path / "mask.zarr").attrs["multiscales"][0]["datasets"][1][
        "coordinateTransformations"
    ] == [
        {"type": "scale", "scale": [1, 3, 1, 1]},
        {"type": "translation", "translation": [0, 0, 7, 9]},
    ]


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize(
    "encoding",
    [{"dtype": "i2", "scale_factor": 0.5, "add_offset": 10, "_FillValue": -9}, {"_FillValue": -9999.0}, {}],
)
def test_an_xarray_store(zarr_format, encoding, tmp_path):
    values = picture((2, 20, 30), "f8")
    values[0, :5] = np.nan
    coordinates = {"time": [0, 1], "y": 4_099_995 - 10.0 * np.arange(20), "x": 500_005 + 10.0 * np.arange(30)}
    array = xr.DataArray(values, coordinates).rio.write_crs(UTM["crs"])
    array.encoding |= encoding
    xr.Dataset({"ice": array.transpose("x", "time", "y"), "small": array[0]}).to_zarr(
        path := tmp_path / "cube.zarr", zarr_format=zarr_format
    )
    for source in (
        path,
        path / "ice",
        xr.open_zarr(path, chunks=None, decode_coords="all").ice,
        xr.open_zarr(path, mask_and_scale=False, decode_coords="all").ice,
    ):
        image = tt.open(source)
        assert_pixels(pixels_of(image), values, np.isfinite(values))
        assert (image.axes, image.georeference.transform) == ("tyx", tuple(UTM["transform"])[:6])
        assert rasterio.CRS.from_wkt(image.georeference.crs) == UTM["crs"]
    assert tt.open(path, array="small").axes == "yx"


def test_a_sliced_xarray_keeps_its_place(tmp_path):
    array = rioxarray.open_rasterio(write_raster(tmp_path / "scene.tif", picture(), nodata=70))[0, 10::2, 20::2]
    tt.run(array, tmp_path / "mask.tif")
    with rasterio.open(tmp_path / "mask.tif") as file:
        assert (file.crs, file.xy(0, 0), file.res) == (UTM["crs"], (500_205, 4_099_895), (20, 20))
        np.testing.assert_array_equal(file.read(1) == 255, array == 70)


def test_uneven_coordinates_are_not_passed_off_as_a_grid():
    image = tt.open(xr.DataArray(np.ones((3, 3)), {"lat": [0.0, 1, 5], "lon": [0.0, 1, 2]}))
    assert image.georeference is None
    assert "not evenly spaced" in image.warnings[0]


def test_arrays_of_every_kind():
    values = picture()
    masked = np.ma.masked_greater(values, 180)
    for source in (
        values,
        values.tolist(),
        values.astype(">f2"),
        da.from_array(values, ((1, 50, 39), (129, 1))),
        zarr.array(values),
        xr.DataArray(values),
    ):
        assert_pixels(pixels_of(source), values)
    assert_pixels(pixels_of(values[::-1].T), values[::-1].T)
    assert_pixels(pixels_of(values > 99), values > 99)
    for source in (masked, da.ma.masked_greater(da.from_array(values, 40), 180)):
        assert_pixels(pixels_of(source), values, ~masked.mask)


def test_unnamed_axes():
    rgb = colour_picture()
    assert_pixels(pixels_of(rgb), luma(rgb))
    assert_pixels(pixels_of(rgb, axes="yxc"), rgb.transpose(2, 0, 1))
    assert_pixels(pixels_of(rgb.transpose(2, 0, 1), axes="syx"), luma(rgb))
    assert [tt.open(np.zeros((2,) * extra + (8, 9))).axes for extra in range(4)] == [
        "yx",
        "zyx",
        "tzyx",
        "tczyx",
    ]
    many = np.arange(2 * 3 * 2 * 2 * 30).reshape(2, 3, 2, 2, 5, 6)
    assert_pixels(pixels_of(many), many.reshape(6, 2, 2, 5, 6))
    with pytest.raises(tt.UsageError, match="3 different letters"):
        tt.open(rgb, axes="yx")
