"""What earlier releases offered or stored still works. The files in `released/` are never made again."""

import json
import shutil
import tarfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile

import tiledthresh as tt
from tests.helpers import mask_of, stored
from tests.interface import facts

FORMAT_1 = Path(__file__).parents[1] / "released" / "format-1"
OPTIONS = {"method": "chow-kaneko", "params": {"cell": 9}, "min_size": 4, "nodata": 0}


def test_nothing_of_a_released_interface_is_lost(tmp_path):
    released = {line for path in FORMAT_1.parent.glob("interface-*.txt") for line in path.read_text().splitlines()}
    assert released
    assert sorted(released - facts(tmp_path)) == []


def test_a_histogram():
    assert tt.Histogram.load(FORMAT_1 / "histogram.json") == tt.histogram(FORMAT_1 / "image.npy")


@pytest.mark.parametrize("name", ["mask-2.zarr", "mask-3.zarr", "mask.tif"])
def test_a_mask(name):
    mask, expected = tt.open(FORMAT_1 / name), mask_of(FORMAT_1 / "image.npy", **OPTIONS)
    np.testing.assert_array_equal(np.where(mask.valid, mask.data > 0, 255), expected)


def test_an_unfinished_run(tmp_path, small_chunks):
    shutil.copytree(FORMAT_1 / "unfinished", staging := tmp_path / ".mask.zarr.partial")
    record, source = json.loads((staging / "run.json").read_text()), FORMAT_1 / "image.npy"
    record["identity"]["sources"] = {str(source): f"{source.stat().st_size}:{source.stat().st_mtime_ns}"}
    (staging / "run.json").write_text(json.dumps(record))
    entries = {path.name: path.read_bytes() for path in staging.glob("journal/*")}

    def check(event):
        assert all((staging / "journal" / name).read_bytes() == content for name, content in entries.items())

    tt.run(source, tmp_path / "mask.zarr", resume=True, progress=check, **OPTIONS)
    np.testing.assert_array_equal(stored(tmp_path / "mask.zarr"), mask_of(source, **OPTIONS))


def test_an_unfinished_run_on_a_source_that_was_misread_begins_anew(tmp_path, small_chunks):
    shutil.copytree(FORMAT_1 / "unfinished", tmp_path / ".mask.zarr.partial")
    with h5py.File(source := tmp_path / "image.h5", "w") as file:
        file["image"] = np.load(FORMAT_1 / "image.npy")[::-1]
    result = tt.run(source, tmp_path / "mask.zarr", resume=True, **OPTIONS)
    assert "began anew" in result.warnings[-1]
    np.testing.assert_array_equal(stored(tmp_path / "mask.zarr"), mask_of(source, **OPTIONS))


def test_an_unfinished_stack_of_format_2_keeps_its_chunks(tmp_path):
    """They have a folder for each plane and 512 pixels a side, and its journal holds a histogram for each plane."""
    t, y, x = np.ogrid[:320, :100, :100]
    np.save(source := tmp_path / "stack.npy", ((y // 9 + x // (5 + t % 7)) % 2 * 90 + t % 50 + y * x % 11).astype("u1"))
    with tarfile.open(FORMAT_1.with_name("format-2") / "unfinished.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    record = json.loads((file := tmp_path / ".mask.tif.partial/run.json").read_text())
    record["identity"]["sources"] = {str(source): f"{source.stat().st_size}:{source.stat().st_mtime_ns}"}
    file.write_text(json.dumps(record))
    options = {"per_plane": True, "axes": "tyx"}

    def interrupt(event):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):  # by then it is recorded in today's format
        tt.run(source, tmp_path / "mask.tif", resume=True, progress=interrupt, **options)
    result = tt.run(source, tmp_path / "mask.tif", resume=True, **options)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "mask.tif"), mask_of(source, **options))
    assert result.estimates == tt.run(source, tmp_path / "anew.tif", **options).estimates
    for name, side in (("mask.tif", 512), ("anew.tif", 256)):
        with tifffile.TiffFile(tmp_path / name) as tiff:
            assert tiff.pages[0].chunks == (side, side)
