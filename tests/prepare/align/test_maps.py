"""Rasters on a map, against projecting the centre of every pixel of the whole image."""

import pickle

import dask.array as da
import numpy as np
import pytest
import rasterio
import rioxarray
from hypothesis import given
from hypothesis import strategies as st
from rasterio import Affine
from rasterio.control import GroundControlPoint
from rasterio.vrt import WarpedVRT
from rasterio.warp import transform

import tiledthresh as tt
from tests.helpers import assert_pixels, pixels_of, write_raster
from tiledthresh.options import Reading
from tiledthresh.prepare.align import reprojected
from tiledthresh.prepare.opening import open_image

CRSS = {"EPSG:32633": 1, "EPSG:32634": 1, "EPSG:3857": 1.5, "EPSG:4326": 1e-5, "EPSG:3035": 1}  # with a metre's size
TILED = {"tiled": True, "blockxsize": 16, "blockysize": 16}


def numbered(shape):
    """Each pixel has a value of its own, and none is 0."""
    return np.arange(1, np.prod(shape) + 1, dtype="u2").reshape(shape)


def around(crs, shape, metres, longitude=17.9, latitude=48.2, angle=0, flip=-1):
    (x,), (y,) = transform("EPSG:4326", crs, [longitude], [latitude])
    size = metres * CRSS[crs]
    middle = Affine.translation(-shape[1] / 2, -shape[0] / 2)
    return {
        "crs": crs,
        "transform": Affine.translation(x, y) @ Affine.rotation(angle) @ Affine.scale(size, flip * size) @ middle,
    }


def whole_image_version(values, own, shape, target):
    """The layer's value under the centre of each pixel, or 0."""
    rows, columns = np.indices(shape).reshape(2, -1) + 0.5
    x, y = map(np.array, transform(target["crs"], own["crs"], *(target["transform"] @ (columns, rows))))
    columns, rows = np.floor(np.array(~own["transform"] @ (x, y)) + 1e-8).astype(int)
    inside = (rows >= 0) & (rows < values.shape[0]) & (columns >= 0) & (columns < values.shape[1])
    return np.where(inside, values[rows * inside, columns * inside], 0).reshape(shape)


def read_in_blocks(image, tall, wide):
    source, whole = pickle.loads(pickle.dumps(image.source)), image.grid.whole
    found = np.zeros(whole.shape)
    for block in whole.tiles(tall, wide):
        values, valid = source.read([(0, 0, 0)], block, {})
        found[block.within(whole)] = np.where(True if valid is None else valid[0], values[0], 0)
    return found


@st.composite
def grids(draw, metres):
    shape = draw(st.tuples(st.integers(20, 150), st.integers(20, 150)))
    shift = draw(st.tuples(st.floats(-1, 1), st.floats(-1, 1)))
    return shape, around(
        draw(st.sampled_from(list(CRSS))),
        shape,
        metres * draw(st.sampled_from([1, 1, 2, 0.5, 1.37, 7])),
        *np.add((17.9, 48.2), np.multiply(shift, metres * 2e-5)),
        angle=draw(st.sampled_from([0, 0, 0, 30, 90])),
        flip=draw(st.sampled_from([-1, -1, 1])),
    )


@given(st.data(), st.sampled_from([10, 1000]), st.integers(9, 160), st.integers(9, 160), st.sampled_from([2**25, 900]))
def test_any_grid_on_any_other_in_any_blocks(tmp_path_factory, data, metres, tall, wide, most_bytes):
    (shape, target), (own_shape, own) = data.draw(grids(metres)), data.draw(grids(metres))
    folder, values = tmp_path_factory.mktemp("maps"), numbered(own_shape)
    values[3:9] = 0
    source = write_raster(folder / "source.tif", np.ones(shape, "u1"), **target)
    layer = write_raster(folder / "layer.tif", values, nodata=0, **own, **TILED)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reprojected, "MOST_BYTES", most_bytes)
        found = read_in_blocks(open_image(source, Reading(channel="other", inputs={"other": layer})), tall, wide)
    np.testing.assert_array_equal(found, whole_image_version(values, own, shape, target))


def test_it_equals_gdal_without_its_approximation(tmp_path):
    target, own = around("EPSG:32633", (300, 280), 300), around("EPSG:4326", (220, 250), 500)
    source = write_raster(tmp_path / "source.tif", np.ones((300, 280), "u1"), **target)
    layer = write_raster(tmp_path / "layer.tif", numbered((220, 250)), **own)
    with rasterio.open(layer) as file, WarpedVRT(file, height=300, width=280, tolerance=1e-12, **target) as warped:
        expected = warped.read(1)
    assert_pixels(pixels_of(source, channel="b", inputs={"b": layer}), expected, expected > 0)


def test_a_layer_in_dask_chunks(tmp_path):
    target, own = around("EPSG:32633", (70, 90), 10), around("EPSG:32634", (50, 60), 13)
    source = write_raster(tmp_path / "source.tif", np.ones((70, 90), "u1"), **target)
    layer = rioxarray.open_rasterio(write_raster(tmp_path / "layer.tif", numbered((50, 60)), **own)).load()
    expected = whole_image_version(numbered((50, 60)), own, (70, 90), target)
    chunked = layer.copy(data=da.from_array(layer.data, 17))
    assert_pixels(pixels_of(source, channel="b", inputs={"b": chunked}), expected, expected > 0)


@pytest.mark.parametrize("which", ["source", "layer"])
def test_control_points(tmp_path, which):
    places = {"source": around("EPSG:4326", (60, 80), 31, angle=12), "layer": around("EPSG:32633", (70, 50), 23)}
    arrays = {"source": np.ones((60, 80), "u1"), "layer": numbered((70, 50))}
    expected = whole_image_version(arrays["layer"], places["layer"], (60, 80), places["source"])
    affine = places[which]["transform"]
    points = [GroundControlPoint(y, x, *(affine @ (x, y))) for y in (0, 30, 70) for x in (0, 40, 80)]
    places[which] |= {"transform": None, "gcps": points}
    source, layer = (write_raster(tmp_path / f"{name}.tif", arrays[name], **places[name]) for name in places)
    assert_pixels(pixels_of(source, channel="b", inputs={"b": layer}), expected, expected > 0)


def test_longitudes_wrap_around(tmp_path):
    values = numbered((18, 36))
    source = write_raster(tmp_path / "a.tif", values, crs="EPSG:4326", transform=Affine(10, 0, -180, 0, -10, 90))
    layer = write_raster(tmp_path / "b.tif", values, crs="EPSG:4326", transform=Affine(10, 0, 0, 0, -10, 90))
    assert_pixels(pixels_of(source, channel="b", inputs={"b": layer}), np.roll(values, 18, 1))


@pytest.mark.parametrize("crs", ["EPSG:32633", "EPSG:4326"])
def test_what_a_layer_does_not_cover(tmp_path, crs):
    target, own = around("EPSG:32633", (70, 90), 10), around(crs, (30, 20), 17)
    values, flags = numbered((70, 90)), (numbered((30, 20)) % 3 > 0).astype("u1")
    source, layer = write_raster(tmp_path / "a.tif", values, **target), write_raster(tmp_path / "b.tif", flags, **own)
    flagged = whole_image_version(flags, own, (70, 90), target) > 0
    assert_pixels(pixels_of(source, exclude=layer), values, ~flagged)
    assert_pixels(pixels_of(source, roi=layer), values, flagged)
    box = np.ix_(*(np.arange(found.min(), found.max() + 1) for found in np.nonzero(flagged)))
    assert_pixels(pixels_of(source, roi=layer, crop=True), values[box], flagged[box])


@pytest.mark.parametrize("crs", ["EPSG:32633", "EPSG:4326"])
@pytest.mark.parametrize("option", ["roi", "exclude", "stack", "inputs"])
def test_layers_that_do_not_meet(tmp_path, crs, option):
    source = write_raster(tmp_path / "a.tif", numbered((70, 90)), **around("EPSG:32633", (70, 90), 10))
    far = write_raster(tmp_path / "b.tif", numbered((30, 20)), **around(crs, (30, 20), 10, longitude=16))
    options = {"inputs": {"b": far}, "channel": "b"} if option == "inputs" else {option: far}
    with pytest.raises(tt.InputError, match="misses the image"):
        tt.open(source, **options)
