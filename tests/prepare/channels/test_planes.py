"""Many planes read as one array, against plain indexing of the whole image."""

import itertools

import dask
import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

from tiledthresh.block import Region
from tiledthresh.options import Reading
from tiledthresh.prepare.opening import open_image
from tiledthresh.read.rasters.raster import Request

VOLUME = np.random.default_rng(0).integers(0, 9, (3, 3, 5, 40, 36)).astype(np.uint16)
ROI = np.random.default_rng(1).integers(0, 2, (5, 20, 18)).astype(np.uint8)
KINDS = ["numpy", "masked", "dask", "npy", "zarr", "strips", "tiles"]


def read(source, box, region):
    planes = list(itertools.product(*(range(each.start, each.stop) for each in box)))
    chunks = {key: dask.get(graph, key) for key, graph in source.dependencies(planes, region).items()}
    return source.read(planes, region, chunks)


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folder = tmp_path_factory.mktemp("volumes")
    np.save(folder / "a.npy", np.asfortranarray(VOLUME))
    zarr.create_array(folder / "a.zarr", data=VOLUME, chunks=(2, 2, 3, 32, 32))
    options = {"photometric": "minisblack", "metadata": {"axes": "TCZYX"}}
    tifffile.imwrite(folder / "strips.tif", VOLUME, rowsperstrip=7, **options)
    tifffile.imwrite(folder / "tiles.tif", VOLUME, tile=(16, 16), compression="zlib", **options)
    arrays = [VOLUME, np.ma.masked_equal(VOLUME, 3), da.from_array(VOLUME, ((1, 2), 2, (1, 3, 1), 25, 30))]
    files = [folder / name for name in ("a.npy", "a.zarr", "strips.tif", "tiles.tif")]
    return dict(zip(KINDS, arrays + files, strict=True))


def spans(size):
    return st.lists(st.integers(0, size), min_size=2, max_size=2, unique=True).map(lambda ends: slice(*sorted(ends)))


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=15, deadline=None, derandomize=True)
@given(index=st.tuples(*map(spans, VOLUME.shape)), computed=st.booleans(), restricted=st.booleans())
def test_a_box_of_planes_is_that_part_of_the_image(sources, kind, index, computed, restricted):
    values, valid, options = VOLUME, VOLUME != 3, {}
    if computed:  # the second band comes from a stacked image
        a, b = VOLUME[:, 2:].astype(np.float32), VOLUME[:, :1].astype(np.float32)
        with np.errstate(invalid="ignore"):
            values = (a - b) / (a + b)
        valid = valid[:, 2:] & valid[:, :1] & np.isfinite(values)
        index, options = (index[0], slice(0, 1), *index[2:]), {"channel": "nd:2,3", "stack": [VOLUME]}
    if restricted:
        valid, options = valid & (ROI.repeat(2, 1).repeat(2, 2) > 0), {**options, "roi": ROI}
    *box, rows, columns = index
    region = Region(rows.start, rows.stop, columns.start, columns.stop)
    found = read(open_image(sources[kind], Reading(nodata=3, **options)).source, box, region)
    values, valid = (each[index].reshape(-1, *region.shape) for each in (values, valid))
    assert found.values.shape == values.shape
    assert found.values.flags.c_contiguous
    np.testing.assert_array_equal(found.values[valid], values[valid])
    if valid.all():
        assert found.valid is None
    else:
        assert found.valid.flags.c_contiguous
        np.testing.assert_array_equal(found.valid, valid)


def test_a_chunk_of_a_volume_is_one_piece_and_no_copy():
    chunk = np.ones((128, 128, 128), np.uint16)
    raster = open_image(da.ones((256, 256, 256), dtype=np.uint16, chunks=128), Reading(nodata=0)).origin.bands.raster
    request = Request(range(1), range(128, 256), (0,), Region(0, 128, 128, 256), {})
    (key,) = raster.dependencies(request)
    (piece,) = raster.pieces(request._replace(given={key: chunk}))
    assert np.shares_memory(piece.values, chunk)


def test_small_planes_in_memory_are_fed_in_large_chunks():
    source = open_image(np.broadcast_to(np.uint8(0), (4000, 256, 256)), Reading()).source
    assert source.storage.unit == (1, 1, 64, 256, 256)
    assert len(source.dependencies([(0, 0, z) for z in range(4000)], Region(0, 256, 0, 256))) == 63


def test_raw_strips_out_of_order_are_not_taken_as_one(tmp_path):
    values = VOLUME[0, 0, 0]
    tifffile.imwrite(tmp_path / "a.tif", values, rowsperstrip=10)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as file:
        a, b, c, d = file.pages[0].dataoffsets
        file.pages[0].tags["StripOffsets"].overwrite((a, c, b, d))
    found = open_image(tmp_path / "a.tif", Reading()).source.read([(0, 0, 0)], Region(3, 38, 2, 30), {})
    np.testing.assert_array_equal(found.values[0], values[np.r_[3:10, 20:30, 10:20, 30:38], 2:30])
