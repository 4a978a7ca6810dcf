"""`threshold(..., like_source=True)`, against xarray's own indexing and rioxarray's reading of the stored mask."""

import sys

import dask.array as da
import numpy as np
import pytest
import rasterio
import rioxarray
import tifffile
import xarray as xr
from rasterio.control import GroundControlPoint

import tiledthresh as tt

MANUAL = {"method": "manual", "params": {"value": 100}}
DAYS = np.array(["2021-06-01", "2021-06-11", "2021-07-01T12"], "datetime64[ns]")
BOX = np.zeros((32, 48), np.uint8)
BOX[4:20, 8:40] = 1
CROP = {"roi": BOX, "crop": True}


def random(*shape):
    return np.random.default_rng(0).integers(0, 255, shape, np.uint8)


def scene():
    """Its rows run northwards, and its dimensions are in an order of their own."""
    coordinates = {
        "time": DAYS,
        "band": ["red", "nir"],
        "y": 5400005 + 10.0 * np.arange(32),
        "x": 500005 + 10.0 * np.arange(48),
        "cloud": ("time", [0.1, 0.2, 0.3]),
    }
    array = xr.DataArray(random(48, 2, 3, 32), coordinates, ("x", "band", "time", "y"))
    return array.rio.write_crs(32633).rio.write_transform()


def check(mask, source):
    assert isinstance(mask.data, da.Array) and mask.rio.nodata == 255
    xr.testing.assert_equal(mask, (source > 100).astype(np.uint8))


def test_a_data_array_keeps_its_dimensions_and_coordinates():
    source = scene()
    mask = tt.threshold(source, like_source=True, **MANUAL)
    check(mask, source)
    assert (mask.rio.crs, mask.rio.transform()) == (source.rio.crs, source.rio.transform())
    check(tt.threshold(source, like_source=True, channel="nir", **MANUAL), source.sel(band="nir", drop=True))
    assert tt.threshold(source, like_source=True, channel="nd:nir,red").dims == ("x", "time", "y")


def test_a_dataset_has_a_band_dimension_only_for_several_channels():
    cube = scene().to_dataset("band")
    check(tt.threshold(cube, like_source=True, channel="nir", **MANUAL), cube.nir)
    mask = tt.threshold(cube, like_source=True, **MANUAL)
    check(mask, cube.to_dataarray("band"))
    assert mask.rio.crs.to_epsg() == 32633


def test_dimensions_without_coordinates_and_beyond_five():
    source = xr.DataArray(random(2, 3, 2, 2, 8, 9), {"run": [5, 7]}, ("run", "time", "band", "z", "row", "col"))
    check(tt.threshold(source, like_source=True, **MANUAL), source)


def test_a_crop_takes_its_part_of_the_coordinates():
    source = scene()
    before = source.copy(deep=True)
    mask = tt.threshold(source, like_source=True, **CROP, **MANUAL)
    check(mask, source.isel(y=slice(4, 20), x=slice(8, 40)))
    assert mask.spatial_ref.GeoTransform == "500080.0 10.0 0.0 5400040.0 0.0 10.0"
    xr.testing.assert_identical(source, before)


def test_a_selection_takes_its_part_of_the_coordinates():
    source = xr.DataArray(random(3, 6, 8, 9), {"time": DAYS, "depth": np.arange(6) * 2.0}, ("time", "depth", "y", "x"))
    mask = tt.threshold(source, like_source=True, select="t=1,z=2:5", **MANUAL)
    check(mask, source.isel(time=1, depth=slice(2, 5)))


@pytest.mark.parametrize("options", [MANUAL, MANUAL | CROP, {"method": "halftone"}, {"method": "halftone"} | CROP])
@pytest.mark.parametrize("kind", ["file", "array"])
def test_it_lies_where_the_stored_mask_does(tmp_path, kind, options):
    scene().isel(time=0, band=0, drop=True).transpose("y", "x").sortby("y", ascending=False).rio.to_raster(
        tmp_path / "a.tif", recalc_transform=True
    )
    with rioxarray.open_rasterio(tmp_path / "a.tif") as array:
        source = tmp_path / "a.tif" if kind == "file" else array.squeeze("band", drop=True).load()
    tt.run(source, tmp_path / "mask.tif", **options)
    mask = tt.threshold(source, like_source=True, **options)
    with rioxarray.open_rasterio(tmp_path / "mask.tif") as stored:
        xr.testing.assert_allclose(mask, stored.squeeze("band", drop=True), rtol=1e-12)
        assert mask.rio.crs == stored.rio.crs and mask.rio.transform().almost_equals(stored.rio.transform())


def test_a_finer_stacked_band_gives_the_coordinates():
    fine = scene().isel(time=0, band=0, drop=True)
    coarse = fine.coarsen(x=2, y=2).max().rio.write_crs(32633)
    coarse = coarse.rio.write_transform(coarse.rio.transform(recalc=True))
    mask = tt.threshold(coarse, like_source=True, stack=[fine], channel=1, **MANUAL)
    check(mask, fine)
    assert mask.rio.transform() == fine.rio.transform()


def test_a_file_has_our_axes_and_its_dates(tmp_path):
    scene().to_dataset(name="a").drop_vars("cloud").assign_coords(band=[1, 2]).to_zarr(
        tmp_path / "a.zarr", zarr_format=2
    )
    mask = tt.threshold(tmp_path / "a.zarr", like_source=True, channel=1, **MANUAL)
    expected = scene().drop_vars("cloud").isel(band=1, drop=True).rename(time="t").transpose("t", "y", "x")
    check(mask, expected)


def test_a_level_lines_up_with_the_full_resolution(tmp_path):
    pixels = random(64, 96)
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        file.write(pixels, subifds=1, metadata={"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5})
        file.write(pixels[::2, ::2], subfiletype=1)
    full = tt.threshold(tmp_path / "a.ome.tif", like_source=True)
    np.testing.assert_allclose(full.x, 0.5 * np.arange(96))
    coarse = tt.threshold(tmp_path / "a.ome.tif", like_source=True, level=1, **CROP)
    np.testing.assert_allclose(coarse.x, full.x.coarsen(x=2).mean()[8:40])
    assert coarse.x.units == "micrometer"


def test_control_points_follow_a_crop(tmp_path):
    points = [GroundControlPoint(row, col, col / 10, -row / 10, 0) for row in (0, 32) for col in (0, 48)]
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 48, 32, 1, dtype="uint8", gcps=points, crs=4326) as file:
        file.write(random(1, 32, 48))
    found = tt.threshold(tmp_path / "a.tif", like_source=True, **CROP).rio.get_gcps()
    assert [(each.row, each.col, each.x) for each in found] == [(each.row - 4, each.col - 8, each.x) for each in points]


def test_without_xarray_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(tt.UsageError, match="pip install xarray"):
        tt.threshold(random(8, 8), like_source=True)
