"""A process that has read from a server ends with status 0. Libraries can crash as the interpreter shuts down."""

import subprocess
import sys
import zipfile

import h5py
import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr
from PIL import Image

from tests.helpers import command, picture, stored, write_raster

VALUES = picture((40, 50))


def netcdf_4(path):
    with h5py.File(path, "w") as file:
        file["values"] = VALUES
        for axis, name in enumerate(("y", "x")):
            file[name] = np.arange(VALUES.shape[axis], dtype=float)
            file[name].make_scale(name)
            file[name].attrs["_Netcdf4Dimid"] = axis
            file["values"].dims[axis].attach_scale(file[name])


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("image", data=VALUES, chunks=(16, 16), compression="gzip")


def zipped_zarr(path):
    zarr.create_array(store := path.with_suffix(".store"), data=VALUES)
    with zipfile.ZipFile(path, "w") as archive:
        for file in store.rglob("*"):
            archive.write(file, file.relative_to(store))


KINDS = {
    "four.nc": netcdf_4,
    "classic.nc": lambda path: xr.Dataset({"values": (("y", "x"), VALUES.astype("i2"))}).to_netcdf(
        path, engine="scipy"
    ),
    "image.h5": hdf5,
    "plain.tif": lambda path: tifffile.imwrite(path, VALUES, tile=(16, 16)),
    "scene.tif": lambda path: write_raster(path, VALUES),
    "scene.jp2": lambda path: write_raster(path, VALUES, driver="JP2OpenJPEG", reversible=True, quality=100),
    "picture.png": lambda path: Image.fromarray(VALUES).save(path),
    "array.zarr": lambda path: zarr.create_array(path, data=VALUES),
    "array.zarr.zip": zipped_zarr,
}


@pytest.mark.parametrize("name", KINDS)
def test_the_command(name, http, tmp_path):
    KINDS[name](tmp_path / name)
    done = command("run", f"{http.url}/{name}", tmp_path / "mask.zarr", "-m", "manual", "-p", "value=120")
    assert done.returncode == 0, done.stderr
    assert stored(tmp_path / "mask.zarr").sum() == (VALUES > 120).sum()


def test_the_command_on_a_bucket(s3, tmp_path):
    system, bucket = s3
    netcdf_4(tmp_path / "four.nc")
    system.put(str(tmp_path / "four.nc"), f"{bucket}/four.nc")
    done = command("run", f"s3://{bucket}/four.nc", tmp_path / "mask.zarr")
    assert done.returncode == 0, done.stderr


def test_a_script_that_only_opens(http, tmp_path):
    for name, make in KINDS.items():
        make(tmp_path / name)
    script = "import sys, tiledthresh as tt; images = [tt.open(each) for each in sys.argv[1:]]; print(len(images))"
    urls = [f"{http.url}/{name}" for name in KINDS]
    done = subprocess.run([sys.executable, "-c", script, *urls], capture_output=True, text=True)
    assert (done.returncode, done.stdout.strip()) == (0, str(len(KINDS))), done.stderr
