"""One of several images is never taken in silence, and what only accompanies an image is not another."""

import h5py
import numpy as np
import pytest
import rasterio.shutil
import tifffile
import zarr
from PIL import Image

import tiledthresh as tt
from tests.read.test_dicom import write as write_dicom
from tests.read.test_microscopy import VOLUME, StandInNd2, write_czi, write_lif

PLANE = np.arange(80 * 120, dtype=np.uint16).reshape(80, 120)


def write_multiscale(group, name="image"):
    group.create_array("0", data=PLANE)
    group.attrs["multiscales"] = [{"name": name, "axes": ["y", "x"], "datasets": [{"path": "0"}]}]


def tiff(path):
    with tifffile.TiffWriter(path) as file:
        file.write(PLANE, metadata=None)
        file.write(PLANE[:50, :50], metadata=None)


def ome_tiff(path, names=("one", "two")):
    with tifffile.TiffWriter(path, ome=True) as file:
        for number, name in enumerate(names):
            file.write(PLANE[:: 1 + 4 * number, :: 1 + 4 * number], metadata={"Name": name})


def czi(path):
    write_czi(path, [(VOLUME[scene, ..., None], {"S": scene}, 1) for scene in range(2)])


def lif(path):
    write_lif(path, VOLUME[:2], [(1, 12, 2), (2, 10, 24), (10, 2, 240)], [(0, 0)], 16)


def dicom(path):
    path.mkdir()
    for number in range(2):
        write_dicom(path / f"{number}", VOLUME[number], SeriesInstanceUID=f"1.2.{number}")


def nitf(path):
    for options in ({"NUMI": 2}, {"APPEND_SUBDATASET": "YES"}):
        rasterio.shutil.copy(_small_tiff(path), path, driver="NITF", **options)


def _small_tiff(path):
    tifffile.imwrite(source := path.with_suffix(".tif"), PLANE)
    return source


def collection(path, names=("one", "two")):
    root = zarr.open_group(path, mode="w", attributes={"bioformats2raw.layout": 3})
    for number, name in enumerate(names):
        write_multiscale(root.create_group(str(number)), name)


@pytest.mark.parametrize("write", [tiff, ome_tiff, czi, lif, dicom, nitf, collection])
def test_the_choice_is_stated_until_it_is_made(tmp_path, write):
    write(path := tmp_path / "a")
    (warning,) = tt.open(path).warnings
    assert "2 images" in warning and "--series" in warning
    assert not tt.open(path, series=0).warnings and not tt.open(path, series=1).warnings


def test_nd2_positions(tmp_path, monkeypatch):
    monkeypatch.setattr("tiledthresh.read.volume.nd2.ND2File", StandInNd2)
    (tmp_path / "a").write_bytes(b"\xda\xce\xbe\x0a")
    assert "3 images and 'position 0' was taken" in tt.open(tmp_path / "a").warnings[0]


@pytest.mark.parametrize("suffix", ["gif", "png"])
def test_animations(tmp_path, suffix):
    first, *others = (Image.fromarray(plane.astype(np.uint8)) for plane in VOLUME)
    first.save(tmp_path / f"still.{suffix}")
    first.save(tmp_path / f"moving.{suffix}", save_all=True, append_images=others)
    assert not tt.open(tmp_path / f"still.{suffix}").warnings
    assert "only its first frame" in tt.open(tmp_path / f"moving.{suffix}").warnings[0]


def test_a_well_of_several_fields(tmp_path):
    root = zarr.open_group(tmp_path, mode="w")
    for field in ("A/1/0", "A/2/0", "A/2/1"):
        write_multiscale(root.require_group(field))
    assert "2 images and 'A/2/0' was taken" in tt.open(tmp_path, array="A/2").warnings[0]
    assert not tt.open(tmp_path, array="A/1").warnings and not tt.open(tmp_path, array="A/2/1").warnings


def test_labels_thumbnails_and_levels_are_not_other_images(tmp_path):
    ome_tiff(tmp_path / "ome", ["slide", "label image", "macro image"])
    collection(tmp_path / "zarr", ["slide", "macro image"])
    with tifffile.TiffWriter(tmp_path / "tiff") as file:
        file.write(PLANE, metadata=None)
        file.write(PLANE[::7, ::7], metadata=None)
        file.write(PLANE[:30, :30], metadata=None, subfiletype=1)
    with h5py.File(tmp_path / "hdf5", "w") as file:
        file["t00000/s00/0/cells"], file["t00000/s00/1/cells"] = VOLUME, VOLUME[:, ::2, ::2]
        file["s00/resolutions"] = [[1, 1, 1], [2, 2, 1]]
    assert [warning for path in tmp_path.iterdir() for warning in tt.open(path).warnings] == []
