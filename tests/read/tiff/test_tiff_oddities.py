"""Display tables, calibrations, and TIFFs that are valid though unusual."""

import io
import struct

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image

import tiledthresh as tt
from tests.helpers import assert_pixels, picture, pixels_of

VALUES = picture()
pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "image.tif"


@pytest.mark.parametrize("grey", [False, True])
def test_a_stepped_lut_changes_nothing(grey, path):
    steps = np.arange(256, dtype="u2") // 16 * 4096
    tifffile.imwrite(path, VALUES, imagej=True, colormap=np.stack([steps, steps, steps if grey else steps[::-1]]))
    assert_pixels(pixels_of(path), VALUES)
    assert not tt.open(path).warnings


@pytest.mark.parametrize(
    ("metadata", "curve"),
    [
        ({"cf": 0, "c0": -32768.0, "c1": 1.0}, lambda x: x - 32768),
        ({"cf": 0, "c0": -1024.0, "c1": 0.5}, lambda x: x / 2 - 1024),
        ({"cf": 1, "c0": 1.0, "c1": 2.0, "c2": 3.0}, lambda x: 1 + 2 * x + 3 * x * x),
        ({"cf": 5, "c0": 2.0, "c1": 0.5}, lambda x: 2 * np.sqrt(x)),
    ],
)
def test_a_calibration_applies(metadata, curve, path):
    values = VALUES.astype("u2") * 257
    tifffile.imwrite(path, values, imagej=True, metadata=metadata)
    np.testing.assert_allclose(tt.open(path).data, curve(values.astype(float)), rtol=1e-6)


def test_lsm_keeps_its_values_and_voxel_size(path):
    values = np.stack([VALUES, VALUES[::-1]]).astype("u2") * 200
    info = struct.pack("<Ii8i3d", 0x400494C, 224, 130, 90, 2, 1, 1, 2, 8, 8, 2e-7, 2e-7, 1.5e-6).ljust(224, b"\0")
    table = np.tile(np.arange(256, dtype="u2") * 257, 3)
    with tifffile.TiffWriter(path) as file:
        for plane in values:
            file.write(plane, metadata=None, extratags=[(34412, 1, 224, info), (321, 3, 768, table)])
            file.write(VALUES[:8, :8], metadata=None, subfiletype=1)
    data = path.read_bytes().replace(struct.pack("<HHI", 321, 3, 768), struct.pack("<HHI", 320, 3, 768))
    path.write_bytes(data.replace(struct.pack("<HHIH", 262, 3, 1, 1), struct.pack("<HHIH", 262, 3, 1, 3)))
    image = tt.open(path)
    np.testing.assert_array_equal(image.data, values)
    assert (image.pixel_size["z"], image.pixel_size["x"]) == ((1.5, "micrometer"), (0.2, "micrometer"))


@pytest.mark.parametrize(
    ("compression", "tags"),
    [("group4", {}), ("group4", {266: 2}), ("group3", {292: 1}), ("group3", {292: 5}), ("tiff_ccitt", {})],
)
def test_fax_pages(compression, tags, path):
    rng = np.random.default_rng(0)
    bits = rng.random((2, 45, 3001)) < rng.choice([0, 0.001, 0.1, 0.5, 1], (2, 45, 1))
    first, second = map(Image.fromarray, bits)
    first.save(path, compression=compression, tiffinfo={278: 16, **tags}, save_all=True, append_images=[second])
    np.testing.assert_array_equal(tt.open(path).data, bits)


@pytest.mark.parametrize("rows", [16, 96])
@pytest.mark.parametrize("compression", ["zlib", "lzw", "zstd", "packbits", "lzma", None])
def test_a_last_strip_that_is_filled_up(compression, rows, path):
    predictor = compression == "zlib"
    tifffile.imwrite(
        path, picture((96, 130)), rowsperstrip=rows, compression=compression, predictor=predictor, metadata=None
    )
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages.first.tags[257].overwrite(90)
    assert_pixels(pixels_of(path), picture((96, 130))[:90])


def write_by_hand(path, data, tags):
    entries = b"".join(struct.pack("<HHII", code, 4, 1, value) for code, value in sorted(tags.items()))
    path.write_bytes(
        struct.pack("<4sI", b"II*\0", 8 + len(data)) + data + struct.pack("<H", len(tags)) + entries + bytes(4)
    )


def test_old_jpeg_with_its_header_apart(path):
    Image.fromarray(VALUES).convert("RGB").save(stream := io.BytesIO(), "JPEG")
    data = stream.getvalue()
    scan = data.index(b"\xff\xda") + 14
    tags = {256: 130, 257: 90, 258: 8, 259: 6, 262: 6, 277: 3, 278: 90, 512: 1, 513: 8, 514: scan}
    write_by_hand(path, data, tags | {273: 8 + scan, 279: len(data) - scan})
    assert np.abs(pixels_of(path).astype(int) - np.asarray(Image.open(stream).convert("L"))).max() <= 1


@pytest.mark.parametrize(
    "options",
    [
        {"nbits": 1, "compress": "ccittfax4", "tiled": True, "blockxsize": 32, "blockysize": 48},
        {"nbits": 4, "compress": "lzw"},
        {"nbits": 12, "dtype": "uint16", "endianness": "big"},
        {"nbits": 12, "dtype": "uint16", "compress": "deflate"},
        {"nbits": 24, "dtype": "uint32"},
        {"nbits": 16, "dtype": "float32"},
        {"dtype": "float64", "compress": "lzw", "predictor": 3, "endianness": "big"},
        {"dtype": "float32", "compress": "lzw", "predictor": 2},
        {"dtype": "int64", "compress": "zstd", "predictor": 2, "endianness": "big"},
    ],
    ids=str,
)
def test_unusual_storage_agrees_with_gdal(options, path):
    values = VALUES >> max(8 - options.get("nbits", 8), 0)
    profile = {"dtype": "uint8", "photometric": "minisblack", **options}
    with rasterio.open(path, "w", "GTiff", 130, 90, 1, **profile) as file:
        file.write(values.astype(profile["dtype"]), 1)
    with rasterio.open(path) as file:
        np.testing.assert_array_equal(tt.open(path).data, file.read(1))
