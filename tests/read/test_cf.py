"""CF means the same in netCDF, Zarr and xarray, and the mask carries it on."""

import h5py
import numpy as np
import pytest
import rasterio
import xarray as xr
import zarr

import tiledthresh as tt
from tiledthresh.block import Region
from tiledthresh.methods import Manual
from tiledthresh.options import Reading
from tiledthresh.read import open_dataset
from tiledthresh.read.rasters.raster import Request

VALUES = np.random.default_rng(0).integers(0, 100, (3, 9, 11)).astype("i2")
DATES = np.array(["2021-06-01", "2021-06-02T12", "2021-07-01"], "M8[ns]")
POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 40.0,
    "grid_north_pole_longitude": -170.0,
}


def series(values=VALUES, rising=False, units=("degrees_north", "degrees_east"), mapping=None, **attributes):
    rows = np.arange(9.0) if rising else np.arange(9.0)[::-1]
    coordinates = {
        "when": DATES,
        "y": ("y", rows, {"units": units[0]}),
        "x": ("x", np.arange(11.0), {"units": units[1]}),
    }
    data = xr.Dataset({"v": (("when", "y", "x"), values, attributes)}, coordinates)
    if mapping:
        data["crs"], data.v.attrs["grid_mapping"] = ((), 0, mapping), "crs"
    return data


def saved(data, folder, **options):
    data.to_netcdf(folder / "v.nc", engine="scipy", **options)
    return folder / "v.nc"


def mask_of(source, **options):
    return np.asarray(tt.threshold(source, **options).compute())


@pytest.mark.filterwarnings("ignore:.*multiple fill values")
@pytest.mark.parametrize(
    ("attributes", "missing"),
    [
        ({"missing_value": [5, 7]}, np.isin(VALUES, (5, 7))),
        ({"valid_range": [10, 90], "scale_factor": 0.01, "add_offset": 3.0}, (VALUES < 10) | (VALUES > 90)),
        ({"valid_range": [5.0, 45.0], "scale_factor": 0.5}, (VALUES < 10) | (VALUES > 90)),
        ({"valid_min": 10, "missing_value": 50}, (VALUES < 10) | (VALUES == 50)),
    ],
)
def test_one_mask_by_every_route(attributes, missing, tmp_path):
    path = saved(series(**attributes), tmp_path)
    series(**attributes).to_zarr(tmp_path / "v.zarr", consolidated=False)
    expected = mask_of(path)
    assert np.array_equal(expected == 255, missing)
    for source in (tmp_path / "v.zarr", xr.open_dataarray(path), xr.open_dataarray(path, mask_and_scale=False)):
        assert np.array_equal(mask_of(source), expected)


def test_unsigned_and_unwritten_values(tmp_path):
    path = saved(series((VALUES + 100).astype("i1"), _Unsigned="true", missing_value=np.int8(-106)), tmp_path)
    for source in (path, xr.open_dataarray(path, mask_and_scale=False)):
        assert np.array_equal(mask_of(source, method=Manual(value=170)), np.where(VALUES == 50, 255, VALUES > 70))
    path = saved(series(np.where(VALUES == 5, -32767, VALUES)), tmp_path)
    assert np.array_equal(mask_of(path) == 255, VALUES == 5)


def test_an_outdated_encoding_is_ignored(tmp_path):
    array = xr.open_dataarray(saved(series(missing_value=500), tmp_path)).copy(data=VALUES / 7)
    assert np.array_equal(tt.open(array).data.compute(), VALUES / 7)


@pytest.mark.parametrize("rows", ["rising", "falling", "none"])
@pytest.mark.parametrize("options", [{}, {"unlimited_dims": ["when"], "format": "NETCDF3_CLASSIC"}])
def test_rows_and_steps_are_gdals(rows, options, tmp_path):
    data = series(rising=rows == "rising")
    path = saved(data.drop_vars(["x", "y"]) if rows == "none" else data, tmp_path, **options)
    with rasterio.open(path) as file:
        expected, transform = file.read(), tuple(file.transform)[:6]
    assert np.array_equal(tt.open(path, channel=1).data.compute(), expected[1])
    dataset = open_dataset(path, Reading())
    part = dataset.raster.gather(Request(range(1, 3), range(1), (0,), Region(1, 4, 2, 7), {})).values
    assert np.array_equal(part[0, :, 0], expected[1:, 1:4, 2:7])
    assert rows == "none" or dataset.grid.georeference.transform == transform


def test_variables_are_numbered_as_by_gdal_and_read_from_a_server(tmp_path, http):
    with h5py.File(tmp_path / "four.nc", "w", track_order=True) as file:
        file["z"], file["a"], file["group/b"] = VALUES
    saved(series(), tmp_path)
    with rasterio.open(tmp_path / "four.nc") as file:
        names = file.subdatasets
    assert len(names) == 3
    for number, name in enumerate(names):
        with rasterio.open(name) as file:
            assert np.array_equal(tt.open(f"{http.url}/four.nc", series=number).data.compute(), file.read(1))
    assert np.array_equal(tt.open(f"{http.url}/v.nc").data.compute(), VALUES)


def test_kilometres_and_their_false_origin(tmp_path):
    mapping = {"grid_mapping_name": "transverse_mercator", "longitude_of_central_meridian": 9.0, "false_easting": 500.0}
    place = open_dataset(series(units=("km", "km"), mapping=mapping).set_coords("crs").v, Reading()).grid.georeference
    assert place.transform == (1000, 0, -500, 0, -1000, 8500)
    assert rasterio.CRS.from_wkt(place.crs).to_dict()["x_0"] == 500_000


def test_an_unknown_mapping_is_no_guess(tmp_path):
    dataset = open_dataset(saved(series(mapping={"grid_mapping_name": "other"}), tmp_path), Reading())
    assert dataset.grid.georeference.crs is None
    assert "'other' is missing or not understood" in dataset.warnings[0]


def test_a_cog_keeps_its_crs_and_dates(tmp_path):
    output = tmp_path / "mask.tif"
    tt.run(saved(series(units=("degrees", "degrees"), mapping=POLE), tmp_path), output)
    with rasterio.open(output) as file:
        assert "Pole rotation" in file.crs.to_wkt()
        assert file.descriptions == ("2021-06-01T00:00:00", "2021-06-02T12:00:00", "2021-07-01T00:00:00")
        assert file.tags(3)["STATISTICS_MAXIMUM"] == "1"
    tt.run(saved(series(), tmp_path), output, overwrite=True)
    with rasterio.open(output) as file:
        assert file.crs == "EPSG:4326"
    assert not (tmp_path / "mask.tif.aux.xml").exists()


def test_our_zarr_is_cf_and_geozarr(tmp_path):
    for _ in range(2):
        tt.run(saved(series(), tmp_path), output := tmp_path / "mask.zarr", overwrite=True, zarr_format=3)
    mask = xr.open_zarr(output, consolidated=False)
    assert np.array_equal(mask.t, DATES)
    assert (mask.x.standard_name, mask.y.units) == ("longitude", "degrees_north")
    assert [each["name"] for each in zarr.open(output)["0"].attrs["zarr_conventions"]] == ["proj", "spatial"]
    assert len(open_dataset(output, Reading()).grid.times.values) == 3


def test_a_nodata_colour(tmp_path):
    values = (VALUES % 2).astype("u1")
    grid = {"crs": "EPSG:4326", "transform": rasterio.Affine(1, 0, 0, 0, -1, 9)}
    with rasterio.open(tmp_path / "v.tif", "w", "GTiff", 11, 9, 3, dtype="uint8", **grid) as file:
        file.write(values)
        file.update_tags(NODATA_VALUES="0 1 0")
    found = mask_of(tmp_path / "v.tif", channel=1, method=Manual(value=0))
    assert np.array_equal(found == 255, (values.transpose(1, 2, 0) == (0, 1, 0)).all(-1))


def test_longitudes_without_units_keep_their_transform(tmp_path):
    path = saved(series(units=("", "")).rename(x="lon", y="lat"), tmp_path)
    place = open_dataset(path, Reading()).grid.georeference
    assert (place.crs, place.transform) == (None, (1, 0, -0.5, 0, -1, 8.5))
