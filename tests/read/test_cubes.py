"""Cubes with a variable for each band, against xarray's reading of them."""

import dask
import dask.array as da
import h5py
import numpy as np
import pytest
import rasterio
import rioxarray  # noqa: F401
import xarray as xr

import tiledthresh as tt
from tiledthresh.read.cubes.common_names import common_names

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
LAKE = np.hypot(*np.ogrid[-20:20, -25:25]) < 12
DAYS = np.array(["2021-06-01", "2021-06-11"], "datetime64[ns]")


def band(water, land, seed):
    return np.where(LAKE, water, land) * np.random.default_rng(seed).uniform(0.95, 1.05, (2, *LAKE.shape))


def make_cube():
    """Two bands that are stored differently, each with a gap, and variables that are no bands."""
    green, swir, dims = band(0.04, 0.07, 0), band(0.008, 0.18, 1).astype("f4"), ("time", "y", "x")
    green[0, 0, 0] = swir[1, 2, 3] = np.nan
    cube = xr.Dataset(
        {"green": (dims, green), "swir_1": (dims, swir), "height": (dims[1:], LAKE * 3.0)},
        {"time": DAYS, "y": 5399995 - 10.0 * np.arange(40), "x": 500005 + 10.0 * np.arange(50)},
    ).rio.write_crs(32633)
    cube["x_bounds"] = (("x", "ends"), cube.x.values[:, None] + [-5, 5])
    cube.x.attrs["bounds"] = "x_bounds"
    cube.green.encoding |= {"dtype": "int16", "scale_factor": 1e-4, "add_offset": -0.1, "_FillValue": -1}
    cube.swir_1.encoding |= {"_FillValue": -9999.0}
    return cube


def write_netcdf4(classic, path):
    with (
        xr.open_dataset(classic, engine="scipy", decode_cf=False) as raw,
        h5py.File(path, "w", track_order=True) as file,
    ):
        for name, variable in raw.variables.items():
            file.create_dataset(name, data=variable.values).attrs.update(variable.attrs)
        file["ends"] = [0, 1]
        for name in raw.dims:
            file[name].make_scale(name)
        for name, variable in raw.data_vars.items():
            for axis, dimension in zip(file[name].dims, variable.dims, strict=True):
                axis.attach_scale(file[dimension])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cubes")
    make_cube().to_netcdf(folder / "classic.nc", engine="scipy")
    write_netcdf4(folder / "classic.nc", folder / "four.nc")
    for version in (2, 3):
        make_cube().to_zarr(folder / f"{version}.zarr", zarr_format=version)
    return folder


@pytest.fixture(scope="module")
def decoded(folder):
    return xr.load_dataset(folder / "classic.nc", engine="scipy")


FILES = ["classic.nc", "four.nc", "2.zarr", "3.zarr"]


@pytest.fixture(params=[*FILES, "memory", "dask"])
def source(request, folder, decoded):
    if request.param in FILES:
        return folder / request.param
    return decoded if request.param == "memory" else decoded.chunk(time=1, y=16)


def values(image):
    return np.where(image.valid.compute(), image.data.compute(), np.nan)


def test_variables_are_bands(source, decoded):
    image = tt.open(source, channel="all")
    assert (image.channels, image.axes, image.warnings) == (("green", "swir_1"), "tcyx", ())
    np.testing.assert_allclose(values(image), np.stack([decoded.green, decoded.swir_1], 1), rtol=1e-5)
    assert image.georeference.transform == (10, 0, 500000, 0, -10, 5400000)
    assert rasterio.CRS.from_wkt(image.georeference.crs).to_epsg() == 32633
    index = (decoded.green - decoded.swir_1) / (decoded.green + decoded.swir_1)
    np.testing.assert_allclose(values(tt.open(source, channel="nd:green,swir16")), index, rtol=1e-4)


def test_a_band_is_read_as_the_variable_alone_is(source, decoded):
    for name in ("green", "swir_1", "height"):
        as_band, alone = tt.open(source, channel=name), tt.open(source, array=name)
        assert (as_band.dtype, as_band.shape) == (alone.dtype, decoded[name].shape)
        np.testing.assert_array_equal(values(as_band), values(alone))
    with pytest.raises(tt.UsageError, match="green"):
        tt.open(source, channel="gren")


def test_the_water_preset_finds_the_lake(source):
    expected = np.stack([LAKE, LAKE]).astype(np.uint8)
    expected[0, 0, 0] = expected[1, 2, 3] = 255
    np.testing.assert_array_equal(tt.threshold(source, preset="water").compute(), expected)


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("channel", [None, "counterstain", "grey"])
def test_a_file_gives_one_variable_unless_the_channel_asks_for_more(folder, decoded, name, channel):
    image = tt.open(folder / name, channel=channel)
    first = next(each for each in decoded.data_vars if "y" in decoded[each].dims)
    taken = first if name.endswith(".nc") else "green"  # in Zarr it is the largest
    np.testing.assert_allclose(values(image), decoded[taken], rtol=1e-5)
    (warning,) = image.warnings
    assert f"'{taken}' was taken" in warning
    assert all(word in warning for word in ("green", "swir_1", "height", "--channel all"))


def test_a_number_is_still_a_plane_of_a_netcdf_variable(tmp_path, decoded):
    cube = decoded[["green", "swir_1"]]
    cube.to_netcdf(tmp_path / "days.nc", engine="scipy")
    np.testing.assert_allclose(values(tt.open(tmp_path / "days.nc", channel=1)), cube.green[1], rtol=1e-5)
    cube.isel(time=0, drop=True).to_netcdf(tmp_path / "day.nc", engine="scipy")  # which has no planes to number
    np.testing.assert_allclose(values(tt.open(tmp_path / "day.nc", channel=1)), cube.swir_1[0], rtol=1e-5)


def test_a_variable_with_channels_keeps_them(tmp_path):
    pixels = np.arange(3 * 6 * 7.0).reshape(3, 6, 7)
    cube = xr.Dataset({"image": (("band", "y", "x"), pixels), "labels": (("y", "x"), pixels[0] * 2)})
    cube.to_zarr(tmp_path / "a.zarr")
    for source in (cube, tmp_path / "a.zarr"):
        np.testing.assert_array_equal(tt.open(source, channel="all").data, pixels)
        np.testing.assert_array_equal(tt.open(source, channel=2).data, pixels[2])
        np.testing.assert_array_equal(tt.open(source, channel="labels").data, pixels[0] * 2)


def test_stacked_files_keep_the_names_of_the_files(tmp_path):
    for name, value in (("a", 3.0), ("b", 1.0)):
        plane = (("y", "x"), np.full((4, 5), value))
        xr.Dataset({"value": plane, "quality": plane}).to_netcdf(tmp_path / f"{name}.nc", engine="scipy")
    for channel in ("nd:a,b", "nd:0,1"):
        assert (tt.open(tmp_path / "a.nc", stack=[tmp_path / "b.nc"], channel=channel).data == 0.5).all()


def test_a_dataset_stays_lazy_and_unused_variables_are_never_computed():
    def fail(*_, **__):
        raise AssertionError("computed")

    broken = da.from_delayed(dask.delayed(fail)(), LAKE.shape, float)
    cube = xr.Dataset({"broken": (("y", "x"), broken), "lake": (("y", "x"), da.from_array(LAKE * 1.0, 16))})
    with dask.config.set(scheduler=fail):
        assert tt.open(cube).channels == ("broken", "lake")
        mask = tt.threshold(cube, channel="lake")
    np.testing.assert_array_equal(mask, LAKE)


def test_a_list_of_datasets_shares_a_threshold(decoded):
    days = [decoded.isel(time=0), decoded.isel(time=1)]
    assert tt.estimate(days, channel="green").thresholds == tt.estimate(decoded, channel="green").thresholds


def test_a_dataset_runs_on_processes(decoded, tmp_path):
    day = decoded.isel(time=1).chunk(y=16)
    tt.run(day, tmp_path / "mask.tif", preset="water", scheduler="processes", workers=1)
    with rasterio.open(tmp_path / "mask.tif") as mask:
        assert mask.crs.to_epsg() == 32633 and ((mask.read(1) == 1) == LAKE).all()


def test_a_dataset_without_an_image_is_refused():
    with pytest.raises(tt.InputError, match="holds no image"):
        tt.open(xr.Dataset({"a": ("x", [1, 2])}))


@pytest.mark.parametrize(
    ("names", "alias", "owner"),
    [
        ("B03 B8A", "green", "B03"),
        ("B03 B8A", "nir", "B8A"),
        ("B8A B08", "nir", "B08"),
        ("B03 B11", "swir16", "B11"),
        ("B3 B11 B12", "swir16", "B11"),
        ("B03 B05 B06 B10 B11", "swir16", None),  # Landsat's thermal band
        ("B3 B8 B11", "nir", None),
        ("B03 B08 B13", "green", None),
        ("green nir08", "nir", "nir08"),
        ("nir08 nir", "nir", None),
        ("swir_1 swir_2", "swir22", "swir_2"),
        ("swir_2 swir_3", "swir22", None),
    ],
)
def test_common_names(names, alias, owner):
    found = common_names({name: {} for name in names.split()})
    assert [name for name, aliases in found.items() if alias in aliases] == ([owner] if owner else [])


def test_a_common_name_in_the_attributes():
    cube = xr.Dataset({"a": (("y", "x"), LAKE * 1), "b": (("y", "x"), LAKE * 2, {"common_name": "green"})})
    np.testing.assert_array_equal(tt.open(cube, channel="green").data, cube.b)
