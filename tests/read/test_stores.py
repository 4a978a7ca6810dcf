"""N5, BigDataViewer, zipped Zarr, and OME-Zarr's later forms."""

import bz2
import gzip
import json
import lzma
import shutil
import struct
import zipfile
import zlib

import h5py
import imagecodecs
import numpy as np
import pytest
import zarr

from tests.read.test_hdf5 import VOLUME, opened, read, same
from tiledthresh.block import Region
from tiledthresh.errors import DamagedError, InputError


def write_n5(folder, values, compression="raw", encode=bytes, **attributes):
    folder.mkdir(parents=True)
    attributes |= {"dimensions": values.shape[::-1], "blockSize": [64, 48, 4], "dataType": values.dtype.name}
    (folder / "attributes.json").write_text(json.dumps({**attributes, "compression": {"type": compression}}))
    for z, y, x in np.ndindex(*-(-np.array(values.shape) // (4, 48, 64))):
        block = values[z * 4 :, y * 48 :, x * 64 :][:4, :48, :64].astype(">u2")
        (folder / f"{x}/{y}").mkdir(parents=True, exist_ok=True)
        header = struct.pack(">HH3I", 0, 3, *block.shape[::-1])
        (folder / f"{x}/{y}/{z}").write_bytes(header + encode(block.tobytes()))


@pytest.mark.parametrize(
    ("compression", "encode"),
    [
        ("raw", bytes),
        ("gzip", gzip.compress),
        ("gzip", zlib.compress),
        ("bzip2", bz2.compress),
        ("xz", lambda data: lzma.compress(data, preset=0)),
        ("blosc", imagecodecs.blosc_encode),
        ("zstd", imagecodecs.zstd_encode),
    ],
)
def test_n5_blocks(tmp_path, compression, encode):
    write_n5(tmp_path / "v", VOLUME, compression, encode)
    (tmp_path / "v/1/1/1").unlink()
    expected = VOLUME.copy()
    expected[4:, 48:, 64:] = 0
    assert same(opened(tmp_path / "v"), expected)
    (block := tmp_path / "v/1/0/0").write_bytes(block.read_bytes()[:200])
    with pytest.raises(DamagedError, match="1/0/0"):
        read(opened(tmp_path / "v"))


def test_n5_levels(tmp_path):
    write_n5(tmp_path / "em/s0", VOLUME)
    write_n5(tmp_path / "em/s1", VOLUME[:, ::2, ::2], downsamplingFactors=[2, 2, 1])
    (tmp_path / "attributes.json").write_text('{"n5": "4.0.0"}')
    (tmp_path / "em/attributes.json").write_text('{"resolution": [4, 5, 40], "units": ["nm", "nm", "nm"]}')
    for half in (opened(tmp_path, level=1), opened(tmp_path, array="em/s1"), opened(tmp_path / "em/s1")):
        assert same(half, VOLUME[:, ::2, ::2]) and half.levels == ((70, 90), (35, 45))
        assert half.grid.pixel_size == {"z": (40, "nanometer"), "y": (10, "nanometer"), "x": (8, "nanometer")}


@pytest.mark.parametrize("kind", ["hdf5", "n5"])
def test_bigdataviewer(tmp_path, kind):
    setups = "".join(
        f"<ViewSetup><id>{i}</id><size>90 70 6</size><voxelSize><unit>µm</unit><size>0.5 0.4 2</size></voxelSize>"
        f"<attributes><channel>{i % 2}</channel><tile>{i // 2}</tile></attributes></ViewSetup>"
        for i in range(4)
    )
    (path := tmp_path / "d.xml").write_text(
        f'<SpimData><BasePath>.</BasePath><SequenceDescription><ImageLoader format="bdv.{kind}">'
        f"<{kind}>d.{kind}</{kind}></ImageLoader><ViewSetups>{setups}"
        "<Attributes><Channel><id>1</id><name>GFP</name></Channel></Attributes></ViewSetups>"
        '<Timepoints type="pattern"><integerpattern>1-3:2</integerpattern></Timepoints>'
        '<MissingViews><MissingView timepoint="1" setup="3"/></MissingViews></SequenceDescription></SpimData>',
        encoding="utf-8",
    )
    with pytest.raises(InputError, match=f"d.{kind}, which is missing"):
        opened(path)
    with h5py.File(tmp_path / "d.hdf5", "w") as file:
        file["s00/resolutions"] = file["s02/resolutions"] = [[1.0, 1, 1]]
        for t, setup in {(t, setup) for t in (1, 3) for setup in range(4)} - {(1, 3)}:
            file[f"t{t:05}/s{setup:02}/0/cells"] = (VOLUME + 10 * t + setup).view("i2")
            write_n5(tmp_path / f"d.n5/setup{setup}/timepoint{t}/s0", VOLUME + 10 * t + setup)
    assert "--series" in opened(path).warnings[0]
    values, valid = read(dataset := opened(path, series=1))
    assert np.array_equal(values[:, 1], [VOLUME + 32, VOLUME + 33]) and np.array_equal(values[0, 0], VOLUME + 12)
    assert valid.all(axis=(2, 3, 4)).tolist() == [[True, True], [False, True]]
    assert (dataset.names, dataset.grid.pixel_size["y"]) == (("", "GFP"), (0.4, "micrometer"))


def write_ome(group):
    """Version 0.6, with a coordinate system that is not the image's own listed first."""
    group.create_array("s0", data=VOLUME, chunks=(1, 35, 45), shards=(6, 70, 90))
    axes = [{"name": "c", "type": "channel"}, *({"name": name, "type": "space", "unit": "nanometer"} for name in "yx")]
    steps = [{"type": "scale", "scale": [1, 3, 4]}, {"type": "translation", "translation": [0, 5, 0]}]
    own = {"type": "sequence", "transformations": steps, "input": {"path": "s0"}, "output": {"name": "own"}}
    onward = {"type": "scale", "scale": [1, 9, 9], "input": {"name": "own"}, "output": {"name": "atlas"}}
    multiscale = {
        "coordinateSystems": [{"name": "atlas", "axes": [{"name": n} for n in "zyx"]}, {"name": "own", "axes": axes}],
        "datasets": [{"path": "s0", "coordinateTransformations": [own]}],
        "coordinateTransformations": [onward],
    }
    group.attrs["ome"] = {"version": "0.6", "multiscales": [multiscale]}


@pytest.mark.parametrize(("inside", "method"), [(".", zipfile.ZIP_STORED), ("all/a.zarr", zipfile.ZIP_DEFLATED)])
def test_zipped_ome_zarr(tmp_path, inside, method):
    write_ome(zarr.open_group(tmp_path / "in" / inside, mode="w"))
    with zipfile.ZipFile(path := tmp_path / "a.ozx", "w", method) as archive:
        for each in (tmp_path / "in").rglob("*"):
            archive.write(each, each.relative_to(tmp_path / "in"))
    dataset = opened(path)
    assert same(dataset, VOLUME) and [each.name for each in dataset.files] == ["a.ozx"]
    assert np.array_equal(read(dataset, Region(40, 60, 50, 60)).values.squeeze(), VOLUME[:, 40:60, 50:60])
    assert (dataset.grid.axes, dataset.grid.offset) == ("cyx", {"y": 5})
    assert dataset.grid.pixel_size == {"y": (3, "nanometer"), "x": (4, "nanometer")}


def test_any_other_zip_is_refused(tmp_path):
    write_n5(tmp_path / "v", VOLUME)
    with pytest.raises(InputError, match="unpack it"):
        opened(shutil.make_archive(tmp_path / "a", "zip", tmp_path / "v"))


def test_a_plate_says_how_to_reach_its_fields(tmp_path):
    plate = zarr.open_group(tmp_path, mode="w", attributes={"ome": {"plate": {"wells": [{"path": "B/2"}]}}})
    well = plate.create_group("B/2", attributes={"ome": {"well": {"images": [{"path": "0"}, {"path": "1"}]}}})
    for field in "01":
        write_ome(well.create_group(field))
    assert "--array B/2/1" in opened(tmp_path).warnings[0]
    assert opened(tmp_path, array="B/2/1").chosen == 1
