"""NRRD and MetaImage, written by ITK and pynrrd or by hand."""

import gzip
import tracemalloc
import zlib

import nrrd
import numpy as np
import pytest
import SimpleITK

import tiledthresh as tt
from tests.helpers import assert_pixels, pixels_of
from tests.read.test_microscopy import VOLUME, window
from tiledthresh.block import Region
from tiledthresh.errors import InputError

NAMES = ["a.nrrd", "a.nhdr", "a.mha", "a.mhd"]
NRRD = "NRRD0004\ntype: unsigned short\ndimension: 3\nsizes: 12 10 3\nendian: big\n"
META = "ObjectType = Image\nNDims = 3\nDimSize = 12 10 3\nElementType = MET_USHORT\nElementByteOrderMSB = True\n"


def write_with_itk(path, values, spacing=None, compress=False, is_vector=False):
    image = SimpleITK.GetImageFromArray(values, isVector=is_vector)
    if spacing:
        image.SetSpacing(spacing)
        image.SetDirection((0, 1, 0, -1, 0, 0, 0, 0, 1))
    SimpleITK.WriteImage(image, str(path), compress)


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_volumes_as_itk_writes_them(tmp_path, name, compress):
    write_with_itk(path := tmp_path / name, VOLUME, (0.5, 0.8, 2), compress)
    assert_pixels(pixels_of(path), VOLUME)
    assert tt.open(path).pixel_size == {"z": (2, "millimeter"), "y": (0.8, "millimeter"), "x": (0.5, "millimeter")}
    assert (window(path, Region(2, 7, 3, 9), range(1, 3)) == VOLUME[1:, 2:7, 3:9]).all()


@pytest.mark.parametrize("name", ["a.nrrd", "a.mha"])
@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u4", "i4", "i8", "f4", "f8"])
def test_planes_of_every_type_without_a_spacing(tmp_path, name, dtype):
    write_with_itk(path := tmp_path / name, VOLUME[0].astype(dtype))
    assert_pixels(pixels_of(path), VOLUME[0].astype(dtype))
    assert tt.open(path).pixel_size == {}
    assert "--pixel-size" in tt.open(path).warnings[0]
    assert not tt.open(path, pixel_size="1um").warnings


@pytest.mark.parametrize("name", ["a.nrrd", "a.mha"])
def test_interleaved_channels(tmp_path, name):
    write_with_itk(tmp_path / name, np.stack([VOLUME, VOLUME[::-1]], -1), is_vector=True)
    assert_pixels(pixels_of(tmp_path / name), [VOLUME, VOLUME[::-1]])


@pytest.mark.parametrize("encoding", ["raw", "gzip", "bzip2", "ascii"])
def test_a_nrrd_time_series_with_its_own_units(tmp_path, encoding):
    header = {"kinds": ["domain"] * 3 + ["time"], "spacings": [1, 2, 3, 4], "units": ["um"] * 3 + ["ms"]}
    nrrd.write(str(path := tmp_path / "a.nrrd"), np.stack([VOLUME, VOLUME + 1]).T, {**header, "encoding": encoding})
    assert_pixels(pixels_of(path), [VOLUME, VOLUME + 1])
    assert tt.open(path).axes == "tzyx"
    assert [tt.open(path).pixel_size[axis] for axis in "tz"] == [(4, "millisecond"), (3, "micrometer")]


@pytest.mark.parametrize(
    "header",
    [
        NRRD + "encoding: raw\ndata file: padded\nbyte skip: -1\n",
        NRRD + "encoding: raw\ndata file: padded\nline skip: 1\nbyte skip: 2\n",
        NRRD + "encoding: gz\ndata file: padded.gz\nbyte skip: 5\n",
        NRRD + "encoding: raw\ndata file: parts/%02d 0 2 1\n",
        NRRD + "encoding: raw\ndata file: LIST\nparts/00\nparts/01\nparts/02\n",
        META + "HeaderSize = -1\nElementDataFile = padded\n",
        META + "HeaderSize = 5\nElementDataFile = padded\n",
        META + "ElementDataFile = parts/%02d 0 2 1\n",
        META + "ElementDataFile = LIST\nparts/00\nparts/01\nparts/02\n",
    ],
)
def test_detached_headers(tmp_path, header):
    padded = b"\x1f\x8b\nab" + VOLUME.astype(">u2").tobytes()  # which only looks like gzip
    (tmp_path / "padded").write_bytes(padded)
    (tmp_path / "padded.gz").write_bytes(gzip.compress(padded))
    (tmp_path / "parts").mkdir()
    for z, plane in enumerate(VOLUME):
        plane.astype(">u2").tofile(tmp_path / f"parts/{z:02}")
    (tmp_path / "header").write_text(header)
    assert_pixels(pixels_of(tmp_path / "header"), VOLUME)


@pytest.mark.parametrize("name", ["a.nrrd", "a.mha"])
def test_a_compressed_volume_is_never_whole_in_memory(tmp_path, name):
    values = np.arange(64 * 512 * 512, dtype="u4").reshape(64, 512, 512) // 97
    write_with_itk(path := tmp_path / name, values, compress=True)
    tt.open(path)  # so that imports do not count
    tracemalloc.start()
    found = window(path, Region(100, 400, 5, 500), range(50, 52))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found == values[50:52, 100:400, 5:500]).all()
    assert peak < values.nbytes / 3


def test_missing_and_damaged_pixels_are_named(tmp_path):
    (path := tmp_path / "a").write_text(META + "ElementDataFile = gone.raw\n")
    with pytest.raises(InputError, match=r"gone\.raw, which is missing"):
        tt.open(path)
    header, data = (META + "CompressedData = True\nElementDataFile = LOCAL\n").encode(), zlib.compress(VOLUME.tobytes())
    for broken, message in ((data[:-9], "cut short"), (data[:-4] + bytes(4), "damaged")):
        path.write_bytes(header + broken)
        with pytest.raises(InputError, match=message):
            window(path, Region(0, 2, 0, 2))
