import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import dask.array as da
import numpy as np
import rasterio
import zarr
from hypothesis import strategies as st
from scipy import ndimage
from typer.testing import CliRunner

import tiledthresh as tt
from tiledthresh.cli import app

DTYPES = ("u1", "i1", "u2", "i2", "u4", "i8", "u8", "f4", "f8")


def picture(shape=(90, 130), dtype="u1", seed=0):
    """Bright blobs on a darker ground, with noise; from 1 to 250."""
    rng = np.random.default_rng(seed)
    blobs = ndimage.gaussian_filter(rng.normal(size=shape), 3) > 0
    return np.clip(np.where(blobs, 170, 70) + rng.normal(0, 14, shape), 1, 250).round().astype(dtype)


def colour_picture(shape=(90, 130), seed=0):
    return np.dstack([picture(shape, seed=seed), picture(shape, seed=seed) // 2 + 9, picture(shape, seed=seed + 1)])


def luma(rgb):
    red, green, blue = np.moveaxis(rgb.astype(np.int64), -1, 0)
    return ((19595 * red + 38470 * green + 7471 * blue + 32768) >> 16).astype(rgb.dtype)


def mask_of(source, method=None, **options):
    return tt.threshold(source, method, **options).compute(scheduler="sync")


def stored(path, level=0):
    return zarr.open_array(str(path), path=str(level), mode="r")[:]


def files(folder):
    """Everything below a folder, with its bytes."""
    return {str(path.relative_to(folder)): path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


def cli(*words):
    """The command, in this process."""
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def command(*words, **options):
    """The command, as a process of its own."""
    return subprocess.run(
        [sys.executable, "-m", "tiledthresh", *map(str, words)], capture_output=True, text=True, **options
    )


class Case(NamedTuple):
    values: np.ndarray
    valid: np.ndarray
    chunks: tuple[int, int]

    def chunked(self):
        """As a Dask array in which invalid pixels hold extreme values."""
        if self.valid.all():
            return da.from_array(self.values, self.chunks)
        info = np.finfo(self.values.dtype) if self.values.dtype.kind == "f" else np.iinfo(self.values.dtype)
        junk = np.resize(np.array([info.max, info.min, 0], self.values.dtype), self.values.shape)
        return da.from_array(
            np.ma.MaskedArray(np.where(self.valid, self.values, junk), ~self.valid),
            self.chunks,
            asarray=False,
        )


@st.composite
def cases(draw, dtypes=DTYPES, wide=True, side=24):
    """Any shape, type, validity and chunking. Unless `wide`, integers span no more than 256 levels."""
    shape = draw(st.tuples(*[st.just(1) | st.integers(2, side) | st.integers(side // 2, side)] * 2))
    dtype, rng = np.dtype(draw(st.sampled_from(dtypes))), np.random.default_rng(draw(st.integers(0, 2**16)))
    style = draw(st.sampled_from(["blobs", "noise", "few"]))
    levels = {
        "blobs": picture(shape, int, rng.integers(99)),
        "noise": rng.integers(0, 256, shape),
        "few": rng.integers(0, 4, shape) * 20,
    }[style]
    if dtype.kind == "f":
        values = (
            (levels + rng.random(shape) * (style != "few") - draw(st.sampled_from([0, 100, 400])))
            * draw(st.sampled_from([1, 1e-3, 1e6]))
        ).astype(dtype)
    else:
        low, high = int(np.iinfo(dtype).min), int(np.iinfo(dtype).max)
        step = draw(st.sampled_from([1, (high - low) // 255])) if wide else 1
        offset = draw(st.sampled_from([low, max(low, -100), high - 255])) if step == 1 and dtype.itemsize > 1 else low
        values = (levels.astype(object) * step + offset).astype(dtype)
    valid = rng.random(shape) < draw(st.sampled_from([1, 1, 0.9, 0.4]))
    return Case(values, valid, tuple(draw(st.integers(-(-size // 6), size)) for size in shape))


UTM = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 500_000, 0, -10, 4_100_000)}


def write_raster(path, bands, mask=None, **profile):
    """Write one band or several with GDAL; by default as a GeoTIFF in UTM."""
    bands = bands.reshape(-1, *bands.shape[-2:])
    count, height, width = bands.shape
    with rasterio.open(
        path,
        "w",
        count=count,
        height=height,
        width=width,
        dtype=bands.dtype,
        **{"driver": "GTiff", **UTM, **profile},
    ) as file:
        file.write(bands)
        if mask is not None:
            file.write_mask(mask)
    return path


def pixels_of(source, **options):
    """What a method would see, as a masked array."""
    image = tt.open(source, **options)
    return np.ma.MaskedArray(image.data.compute(), ~image.valid.compute())


def assert_pixels(found, values, valid=True):
    valid = np.broadcast_to(valid, np.shape(values))
    assert found.shape == valid.shape
    np.testing.assert_array_equal(~np.ma.getmaskarray(found), valid)
    np.testing.assert_array_equal(found.data[valid], np.asarray(values)[valid])
