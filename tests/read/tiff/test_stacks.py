"""Small uncompressed planes are read many at a time, however they lie in the file."""

import numpy as np
import pytest
import tifffile

from tests.helpers import pixels_of

STACK = np.random.default_rng(0).integers(0, 60000, (5, 4, 2, 40, 50), "u2")  # t, z, c, y, x


def page_by_page(path):
    with tifffile.TiffWriter(path) as file:
        for plane in STACK[:, :, 0].reshape(-1, 40, 50):
            file.write(plane, metadata=None, rowsperstrip=7)


@pytest.mark.parametrize("channel", [0, 1])
@pytest.mark.parametrize(
    "options",
    [{"imagej": True}, {"imagej": True, "truncate": True}, {"ome": True, "byteorder": ">", "rowsperstrip": 3}],
    ids=str,
)
def test_a_hyperstack(tmp_path, options, channel):
    tifffile.imwrite(path := tmp_path / "stack.tif", STACK, metadata={"axes": "TZCYX"}, **options)
    np.testing.assert_array_equal(pixels_of(path, channel=channel), STACK[:, :, channel])
    (roi := np.zeros((40, 50), "u1"))[1:39, 2:47] = 1
    np.testing.assert_array_equal(
        pixels_of(path, channel=channel, roi=roi, crop=True), STACK[:, :, channel, 1:39, 2:47]
    )


def test_directories_between_the_planes(tmp_path, decoded):
    page_by_page(path := tmp_path / "stack.tif")
    np.testing.assert_array_equal(pixels_of(path), STACK[:, :, 0].reshape(-1, 40, 50))
    assert not decoded


def test_strips_that_are_out_of_order(tmp_path):
    page_by_page(path := tmp_path / "stack.tif")
    expected = STACK[:, :, 0].reshape(-1, 40, 50).copy()
    expected[3, :14] = np.roll(expected[3, :14], 7, axis=0)
    with tifffile.TiffFile(path, mode="r+") as file:
        first, second, *rest = file.pages[3].dataoffsets
        file.pages[3].tags["StripOffsets"].overwrite((second, first, *rest))
    np.testing.assert_array_equal(pixels_of(path), expected)
