"""MRC, NIfTI, LIF, CZI and ND2."""

import pickle
import struct
import sys
from types import SimpleNamespace

import imagecodecs
import mrcfile
import nibabel
import numpy as np
import pytest

import tiledthresh as tt
from tests.helpers import assert_pixels, pixels_of
from tiledthresh.block import Region
from tiledthresh.errors import DamagedError, InputError
from tiledthresh.options import Reading
from tiledthresh.read import open_dataset
from tiledthresh.read.rasters.raster import Request

VOLUME = np.random.default_rng(0).integers(0, 3000, (3, 10, 12)).astype(np.uint16)


def window(path, region, z=range(1)):
    """Through a raster that has been pickled."""
    raster = pickle.loads(pickle.dumps(open_dataset(path, Reading()).raster))
    return raster.gather(Request(range(1), z, (0,), region, {})).values[0, 0]


@pytest.mark.parametrize(("dtype", "compression"), [("<u2", None), (">i2", None), ("<f2", None), ("<f4", "gzip")])
def test_mrc(tmp_path, dtype, compression):
    with mrcfile.new(tmp_path / "map", VOLUME.astype(dtype), compression) as mrc:
        mrc.set_extended_header(np.zeros(40, "V1"))
        mrc.voxel_size, mrc.header.mapc, mrc.header.maps = (1, 2, 3), 3, 1
    assert_pixels(pixels_of(tmp_path / "map"), VOLUME.astype(dtype))
    assert tt.open(tmp_path / "map").pixel_size == {"z": (1, "angstrom"), "y": (2, "angstrom"), "x": (3, "angstrom")}
    assert (window(tmp_path / "map", Region(2, 7, 3, 9), range(1, 3)) == VOLUME.astype(dtype)[1:, 2:7, 3:9]).all()


@pytest.mark.parametrize(("flags", "dtype"), [(0, np.uint8), (1, np.int8)])
def test_imod_says_whether_bytes_are_signed(tmp_path, flags, dtype):
    mrcfile.write(tmp_path / "a.rec", VOLUME.astype(np.int8))
    with open(tmp_path / "a.rec", "r+b") as file:
        file.seek(152)
        file.write(struct.pack("<ii", 1146047817, flags))
    assert_pixels(pixels_of(tmp_path / "a.rec"), VOLUME.astype(dtype))


def test_wide_rows_are_read_apart_and_a_short_file_is_damage(tmp_path):
    values = np.arange(80000, dtype=np.float32).reshape(4, -1)
    mrcfile.write(path := tmp_path / "a.mrc", values)
    path.write_bytes(path.read_bytes()[:-8])
    assert (window(path, Region(1, 4, 50, 90)) == values[1:, 50:90]).all()
    with pytest.raises(DamagedError, match="cut short"):
        window(path, Region(0, 4, 0, 20000))


@pytest.mark.parametrize(
    ("kind", "name"), [("Nifti1Image", "a.nii.gz"), ("Nifti2Image", "a.nii"), ("Nifti1Pair", "a.hdr")]
)
def test_nifti_is_scaled_as_a_file_a_proxy_and_an_image(tmp_path, kind, name):
    image = getattr(nibabel, kind)(np.stack([VOLUME, VOLUME[::-1]]).T, np.diag([0.5, 0.8, 2, 1]))
    image.header.set_slope_inter(0.25, -100)
    image.header.set_xyzt_units("mm")
    nibabel.save(image, tmp_path / name)
    loaded = nibabel.load(tmp_path / name)
    expected = np.stack([VOLUME, VOLUME[::-1]]) * 0.25 - 100
    assert_pixels(pixels_of(tmp_path / name), expected)
    assert tt.open(tmp_path / name).axes == "tzyx"
    assert [tt.open(tmp_path / name).pixel_size[axis] for axis in "zx"] == [(2, "millimeter"), (0.5, "millimeter")]
    for source in (loaded, loaded.dataobj):
        assert_pixels(pixels_of(source, axes="xyzt"), expected)


def test_nifti_in_colour(tmp_path):
    colours = np.stack([VOLUME, VOLUME // 2, VOLUME // 3], -1).astype(np.uint8)
    packed = colours.view([(name, "u1") for name in "RGB"])[..., 0]
    nibabel.save(nibabel.Nifti1Image(packed.T, None), tmp_path / "a.nii")
    assert_pixels(pixels_of(tmp_path / "a.nii", channel="blue"), colours[..., 2])


def test_a_gzip_that_fails_its_checksum_is_refused(tmp_path):
    nibabel.save(nibabel.Nifti1Image(np.tile(VOLUME, 20).T, None), path := tmp_path / "a.nii.gz")
    data = path.read_bytes()
    path.write_bytes(data[:-8] + bytes(4) + data[-4:])
    with pytest.raises(InputError, match="cannot be unzipped"):
        window(path, Region(0, 2, 0, 2))


def write_lif(path, data, dimensions, channels, bits):
    """Dimensions are (id, size, stride), with steps of 2 um, and channels are (tag, offset)."""
    described = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="{tag}" Resolution="{bits}" NameOfMeasuredQuantity="" Min="0" '
        f'Max="1" Unit="" LUTName="table {at}" IsLUTInverted="0" BytesInc="{at}" BitInc="0"/>'
        for tag, at in channels
    )
    axes = "".join(
        f'<DimensionDescription DimID="{axis}" NumberOfElements="{size}" Origin="0" Length="{(size - 1) * 2e-6}" '
        f'Unit="m" BytesInc="{stride}" BitInc="0"/>'
        for axis, size, stride in dimensions
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Children><Element Name="one"><Data><Image>'
        f"<ImageDescription><Channels>{described}</Channels><Dimensions>{axes}</Dimensions></ImageDescription>"
        f'</Image></Data><Memory Size="{data.nbytes}" MemoryBlockID="b"/></Element></Children></Element>'
        "</LMSDataContainerHeader>"
    )
    head = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    path.write_bytes(head + struct.pack("<IIBQBI", 0x70, 16, 0x2A, data.nbytes, 0x2A, 1) + b"b\0" + data.tobytes())


def test_lif_positions_are_series(tmp_path):
    data = np.arange(2 * 3 * 2 * 10 * 12, dtype="<u2").reshape(2, 3, 2, 10, 12)
    m, z, c, y, x = data.strides
    write_lif(tmp_path / "a", data, [(1, 12, x), (2, 10, y), (3, 3, z), (10, 2, m)], [(0, 0), (0, c)], 12)
    assert_pixels(pixels_of(tmp_path / "a", series=1), data[1].swapaxes(0, 1))
    assert tt.open(tmp_path / "a").pixel_size["z"] == (pytest.approx(2), "micrometer")


def test_lif_colour_with_padded_rows(tmp_path):
    rows = np.random.default_rng(0).integers(0, 256, (10, 16), np.uint8)
    write_lif(tmp_path / "a", rows, [(1, 5, 3), (2, 10, 16)], [(3, 0), (2, 1), (1, 2)], 8)
    assert_pixels(pixels_of(tmp_path / "a", channel="red"), rows[:, 2:15:3])


CZI_CODECS = {
    0: lambda values: values.tobytes(),
    4: lambda values: imagecodecs.jpegxr_encode(np.ascontiguousarray(values[..., ::-1]).squeeze(), level=1.0),
    5: lambda values: imagecodecs.zstd_encode(values.tobytes()),
    6: lambda values: b"\3\1\1" + imagecodecs.zstd_encode(values.view("u1").reshape(-1, 2).T.tobytes()),
}


def write_czi(path, tiles, compression=0):
    """Tiles are 16-bit pixels on y, x, sample; where they start; and the factor by which they were reduced."""

    def segment(name, body):
        return struct.pack("<16sqq", name, len(body), len(body)) + body

    body, entries = b"", []
    for values, start, factor in tiles:
        stored, kind = {"Y": values.shape[0], "X": values.shape[1]}, 4 if values.shape[2] == 3 else 1
        entry = struct.pack("<2siqiiBB4si", b"DV", kind, 544 + len(body), 0, compression, 0, 0, b"", 5)
        for axis in "XYCSM":
            size = stored[axis] * factor if axis in stored else 1
            entry += struct.pack("<4siifi", axis.encode(), start.get(axis, 0), size, 0, stored.get(axis, 1))
        data = CZI_CODECS[compression](np.ascontiguousarray(values))
        body += segment(b"ZISRAWSUBBLOCK", struct.pack("<iiq", 0, 0, len(data)) + entry.ljust(240, b"\0") + data)
        entries.append(entry)
    directory = segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(entries)) + b"".join(entries))
    xml = (
        b'<a><Metadata><Scaling><Items><Distance Id="X"><Value>5e-7</Value></Distance></Items></Scaling></Metadata></a>'
    )
    header = struct.pack("<4i32xiqqiq", 1, 0, 0, 0, 0, 544 + len(body), 544 + len(body + directory), 0, 0)
    metadata = segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(xml), 0) + xml)
    path.write_bytes(segment(b"ZISRAWFILE", header.ljust(512, b"\0")) + body + directory + metadata)


@pytest.mark.parametrize("compression", CZI_CODECS)
def test_czi_tiles_are_joined_in_their_order_without_the_pyramid(tmp_path, compression):
    first, second, third = VOLUME[..., None]
    tiles = [(second, {"X": 3, "Y": 11, "M": 1}, 1), (first, {"X": -5, "Y": 7}, 1), (third, {"X": -5, "Y": 7}, 2)]
    write_czi(path := tmp_path / "a", [*tiles, (third, {"S": 1, "X": 900}, 1)], compression)
    expected = np.full((14, 20), -1)
    expected[:10, :12], expected[4:, 8:] = VOLUME[:2]
    assert_pixels(pixels_of(path), expected, expected >= 0)
    assert (window(path, Region(5, 9, 6, 15)) == expected[5:9, 6:15]).all()
    assert_pixels(pixels_of(path, series=1), VOLUME[2])
    assert tt.open(path).pixel_size["x"] == (0.5, "micrometer")


@pytest.mark.parametrize("compression", [0, 4])
def test_czi_colour_is_stored_blue_first(tmp_path, compression):
    write_czi(tmp_path / "a", [(np.moveaxis(VOLUME, 0, -1), {}, 1)], compression)
    assert_pixels(pixels_of(tmp_path / "a", channel="red"), VOLUME[2])


class StandInNd2:
    """No library writes ND2. This gives what nd2 does for colour frames on t, position and z, the last one lost."""

    frames = np.arange(12 * 4 * 5 * 3, dtype=np.uint16).reshape(12, 4, 5, 3)
    dtype, is_legacy, components_per_channel, experiment, metadata = frames.dtype, False, 3, (), None
    attributes = SimpleNamespace(compressionType=None)

    def __init__(self, path):
        self.sizes = {"T": 2, "P": 3, "Z": 2, "Y": 4, "X": 5, "S": 3}

    def __enter__(self):
        return self

    def __exit__(self, *error):
        pass

    def voxel_size(self):
        return 1, 1, 1

    def read_frame(self, index):
        if index == 11:
            return np.zeros((4, 5, 3), self.dtype)
        return np.ndarray((4, 5, 3), self.dtype, self.frames[index].tobytes())


def test_nd2_positions_colour_and_lost_frames(tmp_path, monkeypatch):
    monkeypatch.setattr("tiledthresh.read.volume.nd2.ND2File", StandInNd2)
    (path := tmp_path / "a").write_bytes(b"\xda\xce\xbe\x0a")
    assert_pixels(pixels_of(path, series=1, channel="red"), StandInNd2.frames.reshape(2, 3, 2, 4, 5, 3)[:, 1, ..., 2])
    assert tt.open(path).pixel_size == {}
    with pytest.raises(DamagedError, match="t=1 z=1 is missing"):
        pixels_of(path, series=2)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "czifile", None)
    monkeypatch.delitem(sys.modules, "tiledthresh.read.volume.czi", raising=False)
    (tmp_path / "a").write_bytes(b"ZISRAWFILE")
    with pytest.raises(InputError, match=r"is CZI.*pip install .*\[microscopy\]"):
        tt.open(tmp_path / "a")
