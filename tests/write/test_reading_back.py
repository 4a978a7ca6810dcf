"""Whatever we write opens again with the same planes, place and pixel size, and later commands follow its record."""

import csv

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import rioxarray  # noqa: F401
import tifffile
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import tiledthresh as tt
from tests.helpers import mask_of, picture, write_raster
from tiledthresh.options import Reading
from tiledthresh.prepare.opening import open_image

FIXED = {"method": "manual", "params": {"value": 120}}
CORNER = np.pad(np.ones((10, 15), "u1"), ((5, 5), (7, 8)))


def scene(path, values):
    """Dates, bands and depths on a map, without the axes of length 1."""
    t, c, _, y, x = values.shape
    coordinates = {
        "time": np.datetime64("2021-06-01", "ns") + np.arange(t) * np.timedelta64(5, "D"),
        "band": [f"band {index}" for index in range(c)],
        "y": 4_100_000 - 10.0 * np.arange(y) - 5,
        "x": 500_000 + 10.0 * np.arange(x) + 5,
    }
    return xr.DataArray(values, coordinates, ("time", "band", "z", "y", "x")).squeeze(drop=True).rio.write_crs(32633)


def specimen(path, values):
    sizes = {"PhysicalSizeX": 0.3, "PhysicalSizeY": 0.7, "PhysicalSizeZ": 2, "TimeIncrement": 3}
    names = {"Channel": {"Name": [f"stain {index}" for index in range(values.shape[1])]}}
    tifffile.imwrite(path, values, photometric="minisblack", metadata={"axes": "TCZYX", **sizes, **names})
    return path


@given(
    st.sampled_from([scene, specimen]),
    st.tuples(*[st.sampled_from([1, 1, 2, 3, 4])] * 3),
    st.sampled_from([("mask.zarr", 2), ("mask.zarr", 3), ("mask.tif", 2), ("mask.tif", 2), ("mask.png", 2)]),
    st.sampled_from([{}, {"roi": CORNER, "crop": True}]),
)
def test_a_mask_reopens_as_it_was_written(tmp_path_factory, kind, planes, output, options):
    (name, zarr_format), folder = output, tmp_path_factory.mktemp("back")
    planes = (1, 1, 1) if name == "mask.png" else planes
    source = kind(folder / "source.ome.tif", picture((*planes, 20, 30)))
    options = {**options, "channel": "all"}
    tt.run(source, folder / name, zarr_format=zarr_format, **FIXED, **options)
    written, found = open_image(source, Reading(**options)), open_image(folder / name, Reading())
    for field in ("shape", "axes", "times"):
        assert getattr(found.grid, field) == getattr(written.grid, field)
    assert all(found.grid.step(axis) == written.grid.step(axis) for axis in written.grid.axes)
    assert {axis: at for axis, at in found.grid.offset.items() if at} == written.grid.offset
    if kind is scene:
        assert found.grid.georeference.transform == written.grid.georeference.transform
        assert rasterio.CRS.from_wkt(found.grid.georeference.crs).to_epsg() == 32633
    if planes[1] > 1:
        assert found.channels == written.channels
    mask = tt.open(folder / name)
    np.testing.assert_array_equal(np.where(mask.valid, mask.data, 255), mask_of(source, **FIXED, **options))


@pytest.mark.parametrize("bands", [3, 4])
def test_another_tools_cog_of_three_or_four_bands_is_not_colour(tmp_path, bands):
    values = picture((bands, 20, 30))
    plain = write_raster(tmp_path / "plain.tif", values, photometric="minisblack")
    rasterio.shutil.copy(plain, tmp_path / "cog.tif", driver="COG")
    image = tt.open(tmp_path / "cog.tif")
    np.testing.assert_array_equal(image.data, values)
    assert image.valid.all()


def test_a_record_that_another_tool_copied_into_a_crop_is_not_believed(tmp_path):
    tt.run(scene(None, picture((2, 1, 1, 20, 30))), tmp_path / "mask.tif", **FIXED)
    with rasterio.open(tmp_path / "mask.tif") as file:
        part, tags = file.read()[:, :10], file.tags()
    with rasterio.open(write_raster(tmp_path / "part.tif", part), "r+") as file:
        file.update_tags(**tags)
    np.testing.assert_array_equal(tt.open(tmp_path / "part.tif").data, part)


@pytest.mark.parametrize("name", ["mask.zarr", "mask.tif"])
def test_objects_connect_as_the_run_did_unless_told(tmp_path, name):
    volume = np.pad(np.full((4, 5, 5), 200, "u1"), 2)
    tt.run(volume, mask := tmp_path / name, connect="zyx", **FIXED)
    assert tt.objects(mask, tmp_path / "a.csv").objects == 1
    assert tt.objects(mask, tmp_path / "b.csv", connect="yx").objects == 4
    assert tt.objects(mask, tmp_path / "ids.zarr").objects == 1
    assert tt.objects(tmp_path / "ids.zarr", tmp_path / "c.csv").objects == 1


def test_a_missing_step_along_z_is_named(tmp_path):
    volume = np.pad(np.full((4, 5, 5), 200, "u1"), 2)
    ran = tt.run(volume, mask := tmp_path / "mask.zarr", connect="zyx", pixel_size="2um", **FIXED)
    for result in (ran, tt.objects(mask, tmp_path / "a.csv")):
        assert "--pixel-size Z,Y,X" in " ".join(result.warnings)
    assert not tt.objects(mask, tmp_path / "b.csv", pixel_size="2um,2um,2um").warnings
    assert float(next(csv.DictReader((tmp_path / "b.csv").open()))["volume"]) == 800


def test_intensity_is_measured_on_the_series_and_channel_of_the_mask(tmp_path):
    with tifffile.TiffWriter(source := tmp_path / "wells.ome.tif") as file:
        for well in range(2):
            values = np.pad(np.full((2, 5, 5), 200 + 10 * well, "u1"), ((0, 0), (3, 3), (3, 3)))
            file.write(values + np.uint8([0, 1])[:, None, None], metadata={"axes": "CYX"})
    tt.run(source, tmp_path / "mask.zarr", series=1, channel=1, **FIXED)
    for number, (options, mean) in enumerate([({}, 211), ({"intensity_channel": 0}, 210)]):
        tt.objects(tmp_path / "mask.zarr", table := tmp_path / f"{number}.csv", intensity=source, **options)
        assert float(next(csv.DictReader(table.open()))["mean"]) == mean


@pytest.mark.parametrize("per_centimetre", [10, 300 / 2.54])
def test_a_pixel_size_that_is_not_believed_gives_no_area(tmp_path, per_centimetre):
    slide = np.pad(np.full((60, 90, 3), (200, 130, 190), "u1"), ((20, 20), (30, 30), (0, 0)), constant_values=243)
    tifffile.imwrite(tmp_path / "a.tif", slide, resolution=(per_centimetre,) * 2, resolutionunit="CENTIMETER")
    result = tt.run(tmp_path / "a.tif", tmp_path / "mask.zarr", preset="tissue")
    assert result.area is None
    assert tt.open(tmp_path / "mask.zarr").pixel_size == {}
    assert "--pixel-size" in " ".join(result.warnings)
