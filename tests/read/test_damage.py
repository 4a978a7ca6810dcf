"""Damaged files end in a result or one of our errors; never in zeros, a hang or a crash."""

import json
import logging
import subprocess
import sys
from pathlib import Path

import pytest
import tifffile
import zarr
from PIL import Image

import tiledthresh as tt
from tests.helpers import colour_picture, picture, write_raster


@pytest.fixture(autouse=True)
def no_logging():
    """Damage is found whether or not anyone listens to tifffile."""
    logging.disable()
    yield
    logging.disable(logging.NOTSET)


def refused(source, message, tmp_path):
    with pytest.raises(tt.InputError, match=message) as error:
        tt.run(source, tmp_path / "mask.zarr")
    assert source.name in str(error.value)
    assert not list(tmp_path.glob("*mask*"))


@pytest.mark.parametrize(
    "options",
    [{}, {"tile": (32, 32)}, {"compression": "jpeg", "tile": (32, 32)}, {"compression": "lzw", "rowsperstrip": 9}],
)
def test_a_cut_tiff(options, tmp_path):
    tifffile.imwrite(path := tmp_path / "cut.tif", picture(), **options)
    path.write_bytes(path.read_bytes()[:-900])
    refused(path, r"cut short.*(tile|strip) \d+.*byte \d+", tmp_path)


@pytest.mark.parametrize("options", [{"imagej": True}, {"imagej": True, "truncate": True}, {"ome": True}, {}])
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_cut_hyperstack(options, compression, tmp_path):
    compression = None if "truncate" in options else compression
    tifffile.imwrite(path := tmp_path / "cut.tif", picture((5, 2, 40, 50)), compression=compression, **options)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    refused(path, "damaged", tmp_path)


def test_a_stack_that_has_lost_pages_is_not_read_as_a_shorter_one(tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "stack.tif") as file:
        for _ in range(4):
            file.write(picture(), metadata=None)
    with tifffile.TiffFile(path) as file:
        end = file.pages[2].offset
    path.write_bytes(path.read_bytes()[:end])
    refused(path, "cut short", tmp_path)


@pytest.mark.parametrize("compression", ["zlib", "zstd", "lzw", "jpeg"])
def test_a_corrupt_tile(compression, tmp_path):
    tifffile.imwrite(path := tmp_path / "bad.tif", picture(), tile=(32, 32), compression=compression)
    with tifffile.TiffFile(path) as file, open(path, "r+b") as raw:
        size = file.pages[0].databytecounts[6]
        raw.seek(file.pages[0].dataoffsets[6] + size // 2)
        raw.write(bytes(size - size // 2))
    refused(path, r"tile 6 \(rows 32-63, columns 32-63", tmp_path)


@pytest.mark.parametrize("keep", [0, 0.5])
@pytest.mark.parametrize(
    ("options", "key"),
    [
        ({"zarr_format": 2, "compressors": {"id": "blosc", "cname": "lz4"}}, "1.2"),
        ({"zarr_format": 2, "compressors": None}, "1.2"),
        ({}, "c/1/2"),
        ({"shards": (32, 32)}, "c/1/2"),
    ],
)
def test_a_cut_chunk(options, key, keep, tmp_path):
    zarr.create_array(path := tmp_path / "bad.zarr", data=picture(), chunks=(32, 32), **options)
    data = (path / key).read_bytes()
    (path / key).write_bytes(data[: int(len(data) * keep)])
    refused(path, r"chunk 1\.2 \(from pixel \(32, 64\)\)", tmp_path)


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "JP2"])
def test_a_cut_picture(kind, tmp_path):
    path = tmp_path / "cut.image"
    if kind == "JP2":
        write_raster(path, picture(), driver="JP2OpenJPEG", codec="JP2")
    else:
        Image.fromarray(colour_picture()).save(path, kind)
    path.write_bytes(path.read_bytes()[:-1000])
    refused(path, "damaged", tmp_path)


def test_seeded_damage_under_a_memory_and_time_cap(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "tests.support.damage", tmp_path, "400", "0"],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert (done.returncode, done.stderr) == (0, ""), done.stdout[-300:]
    outcomes = json.loads(done.stdout.splitlines()[-1])
    assert min(outcomes["result"], outcomes["error"]) > 40
    assert outcomes["peak_mib"] < 1024
