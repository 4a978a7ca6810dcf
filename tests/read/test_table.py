"""The table of readers, and what readers share."""

import logging
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr
from PIL import Image

from tiledthresh.errors import InputError, UsageError
from tiledthresh.options import Reading
from tiledthresh.read import open_dataset
from tiledthresh.read.arrays.xarray import is_loaded
from tiledthresh.read.probe import Probe
from tiledthresh.read.rasters.handles import Handles
from tiledthresh.read.table import READERS, Deferred
from tiledthresh.read.tiff.log import collecting_damage
from tiledthresh.storage import locate

VALUES = np.arange(120, dtype=np.uint8).reshape(10, 12)


@pytest.fixture
def folder(tmp_path):
    """A source for each row, named after the row: nothing is recognised by its suffix here."""
    zarr.create_array(tmp_path / "Zarr", data=VALUES)
    (tmp_path / "folder").mkdir()
    with open(tmp_path / "NPY", "wb") as file:
        np.save(file, VALUES)
    tifffile.imwrite(tmp_path / "TIFF", VALUES)
    (tmp_path / "archive").write_bytes(b"\x1f\x8b\x08")
    (tmp_path / "histogram").write_text('{"tiledthresh": 1}')
    Image.fromarray(VALUES).save(tmp_path / "GDAL", "PNG")
    return tmp_path


def reader_of(source):
    probe = Probe(locate(source))
    return next(each for each in READERS if each.recognises(probe))


def test_each_source_meets_its_own_row(folder):
    names = [path.name for path in folder.iterdir()]
    assert [reader_of(folder / name).name for name in names] == names


def test_every_deferred_opener_exists():
    assert all(callable(each.open.resolve()) for each in READERS if isinstance(each.open, Deferred))


def test_recognising_imports_no_format_library(folder):
    script = """
import pathlib, sys
from tiledthresh.storage import locate
from tiledthresh.read.probe import Probe
from tiledthresh.read.table import READERS
for path in pathlib.Path(sys.argv[1]).iterdir():
    [each.recognises(Probe(locate(path))) for each in READERS]
print(*sys.modules)
"""
    loaded = subprocess.run([sys.executable, "-c", script, folder], capture_output=True, text=True, check=True).stdout
    assert not {"zarr", "tifffile", "rasterio", "xarray", "h5py", "openslide", "fsspec"} & set(loaded.split())


def test_recognising_a_remote_tiff_takes_two_requests(http, tmp_path):
    tifffile.imwrite(tmp_path / "image.tif", VALUES)
    asked = []
    http.fault = lambda request: asked.append(request.path)
    assert reader_of(f"{http.url}/image.tif").name == "TIFF"
    assert asked == ["/image.tif"] * 2


@pytest.mark.parametrize(
    ("name", "options", "error", "message"),
    [
        ("GDAL", {"axes": "yx"}, UsageError, "names its own axes"),
        ("GDAL", {"array": "a"}, UsageError, "no arrays to choose from"),
        ("TIFF", {"array": "a"}, UsageError, "no arrays to choose from"),
        ("NPY", {"series": 1}, InputError, "no series 1"),
        ("NPY", {"level": 1}, InputError, "no level 1"),
        ("archive", {"axes": "yx"}, InputError, "unpack it"),
        ("absent", {"level": 1}, InputError, "cannot open"),
    ],
)
def test_an_option_that_does_not_apply(folder, name, options, error, message):
    with pytest.raises(error, match=message):
        open_dataset(folder / name, Reading(**options))


@pytest.fixture
def handles(tmp_path):
    (tmp_path / "file").write_bytes(b"pixels")
    return Handles(open, (str(tmp_path / "file"), "rb"), "stamp")


def test_a_borrowed_handle_has_one_user_and_is_used_again(handles):
    with handles.borrowed() as first, handles.borrowed() as second:
        assert first is not second
    with pickle.loads(pickle.dumps(handles)).borrowed() as third:
        assert third in (first, second)
        assert third.read() == b"pixels"


def test_a_handle_that_failed_is_closed_and_replaced(handles):
    with pytest.raises(ZeroDivisionError), handles.borrowed() as failed:
        raise ZeroDivisionError
    with handles.borrowed() as other:
        assert failed.closed
        assert not other.closed


def test_a_shared_handle_serves_every_thread_until_the_file_changes():
    handles = Handles(object, (), "before")
    with ThreadPoolExecutor(1) as thread:
        assert handles.shared() is thread.submit(pickle.loads(pickle.dumps(handles)).shared).result()
    assert Handles(object, (), "after").shared() is not handles.shared()


def test_xarray_still_tells_whether_an_array_is_loaded(tmp_path):
    xr.Dataset({"a": (("y", "x"), VALUES)}).to_zarr(tmp_path / "a.zarr", consolidated=False)
    array = xr.open_zarr(tmp_path / "a.zarr", chunks=None, consolidated=False)["a"]
    assert not is_loaded(array)
    assert is_loaded(array.load())


def test_tifffile_is_heard_with_its_logger_turned_down(caplog):
    caplog.set_level(logging.CRITICAL, "tifffile")
    with collecting_damage() as damage:
        tifffile.tifffile.logger().warning("<page> truncated tile")
    assert damage == ["truncated tile"]


def test_tifffile_is_heard_if_it_logs_past_our_logger(caplog):
    with collecting_damage() as damage:
        logging.getLogger("tifffile").error("<page> truncated tile")
    logging.getLogger("tifffile").error("the user's own")
    assert damage == ["truncated tile"]
    assert caplog.messages == ["the user's own"]
