"""Axes as programs lay them out: in N5 attributes and in the names of files. Also HDF5's checksums."""

import json
import struct

import h5py
import imagecodecs
import numpy as np
import pytest
import tifffile

import tiledthresh as tt
from tests.helpers import assert_pixels, pixels_of
from tiledthresh.errors import DamagedError, InputError, UsageError

STACKS = np.random.default_rng(0).integers(0, 3000, (2, 3, 10, 12)).astype(np.uint16)


def write_group(folder, **attributes):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "attributes.json").write_text(json.dumps(attributes))


def write_array(folder, values, **attributes):
    """An N5 array of one block."""
    sides = values.shape[::-1]
    write_group(folder, dimensions=sides, blockSize=sides, dataType=values.dtype.name, **attributes)
    (block := folder.joinpath(*"0" * values.ndim)).parent.mkdir(parents=True)
    header = struct.pack(f">HH{values.ndim}I", 0, values.ndim, *sides)
    block.write_bytes(header + values.astype(values.dtype.newbyteorder(">")).tobytes())


def steps(source, **options):
    return {axis: size for axis, (size, unit) in tt.open(source, **options).pixel_size.items() if unit}


@pytest.mark.parametrize("order", [1, -1])
def test_n5_with_ome_metadata_in_either_order(tmp_path, order):
    axes = [{"name": "c", "type": "channel"}, *({"name": name, "unit": "nanometer"} for name in "zyx")]
    levels = []
    for level in range(2):
        write_array(tmp_path / f"{level}", STACKS[..., :: level + 1, :: level + 1])
        scale = [1, 9, 2 * (level + 1), 3 * (level + 1)][::order]
        levels.append({"path": f"{level}", "coordinateTransformations": [{"type": "scale", "scale": scale}]})
    write_group(tmp_path, n5="4.0.0", multiscales=[{"axes": axes[::order], "datasets": levels}])
    assert (tt.open(tmp_path).axes, tt.open(tmp_path).warnings) == ("czyx", ())
    assert_pixels(pixels_of(tmp_path, level=1), STACKS[..., ::2, ::2])
    assert steps(tmp_path, level=1) == {"z": 9, "y": 4, "x": 6}


@pytest.mark.parametrize(("counts", "axes"), [((3, 1, 2), "tcyx"), ((1, 3, 2), "tzyx")])
def test_n5_with_imagej_metadata(tmp_path, counts, axes):
    counted = dict(zip(("numChannels", "numSlices", "numFrames"), counts, strict=True))
    write_array(tmp_path, STACKS, pixelWidth=2, pixelHeight=3, pixelUnit="µm", **counted)
    assert tt.open(tmp_path).axes == axes and steps(tmp_path) == {"y": 3, "x": 2}
    assert_pixels(pixels_of(tmp_path), STACKS)


def test_n5_with_imagej_colours(tmp_path):
    red, green, blue = (STACKS[0] % 256).astype("u4")
    write_array(tmp_path, 255 << 24 | red << 16 | green << 8 | blue, numChannels=1, ImagePlusType=4)
    assert_pixels(pixels_of(tmp_path, channel="all"), [red, green, blue])
    assert tt.open(tmp_path).axes == "yx"


@pytest.mark.parametrize(("ordering", "order"), [("C", 1), ("F", -1)])
def test_n5_with_a_cosem_transform(tmp_path, ordering, order):
    transform = {"ordering": ordering, "axes": list("zyx")[::order], "scale": [9, 2, 3][::order], "units": ["nm"] * 3}
    write_array(tmp_path / "s0", STACKS[0])
    write_group(tmp_path, multiscales=[{"datasets": [{"path": "s0", "transform": transform}]}])
    assert_pixels(pixels_of(tmp_path), STACKS[0])
    assert steps(tmp_path) == {"z": 9, "y": 2, "x": 3}


def test_the_n5_viewers_channels_are_one_image_and_inherit_from_the_root(tmp_path):
    resolution = {"unit": "um", "dimensions": [1, 2, 5]}
    write_group(tmp_path, n5="2.0.0", pixelResolution=resolution, scales=[[1, 1, 1], [2, 2, 2]])
    for c, volume in enumerate(STACKS):
        write_group(tmp_path / f"c{c}")
        write_array(tmp_path / f"c{c}/s0", volume)
        write_array(tmp_path / f"c{c}/s1", volume[:2:2, ::2, ::2])
    assert_pixels(pixels_of(tmp_path), STACKS)
    assert_pixels(pixels_of(tmp_path, array="c1"), STACKS[1])
    assert (tt.open(tmp_path).axes, tt.open(tmp_path).warnings) == ("czyx", ())
    assert steps(tmp_path, level=1) == steps(tmp_path / "c1/s1") == {"z": 10, "y": 4, "x": 2}


def write_files(folder, pattern, values, count):
    """A file for each index along the first `count` axes."""
    for index in np.ndindex(values.shape[:count]):
        tifffile.imwrite(folder / pattern.format(*index), values[index], photometric="minisblack")


@pytest.mark.parametrize(
    ("pattern", "given", "axes"),
    [
        ("cells_T{}.tif", None, "tyx"),
        ("WT{}.tif", None, "zyx"),
        ("t{}.tif", "zyx", "zyx"),
        ("{}.tif", "tyx", "tyx"),
        ("w{}.tif", "cyx", "cyx"),
    ],
)
def test_what_the_number_of_a_file_counts(tmp_path, pattern, given, axes):
    write_files(tmp_path, pattern, STACKS[0], 1)
    assert (tt.open(tmp_path, axes=given).axes, tt.open(tmp_path, axes=given).warnings) == (axes, ())
    assert_pixels(pixels_of(tmp_path, axes=given), STACKS[0])


@pytest.mark.parametrize(
    ("pattern", "count", "given", "axes"),
    [
        ("t{}.tif", 1, None, "tzyx"),
        ("{}.tif", 1, "tzyx", "tzyx"),
        ("z{1}_t{0}.tif", 2, None, "tzyx"),
        ("{}_{}.tif", 2, "czyx", "czyx"),
    ],
)
def test_folders_of_four_axes(tmp_path, pattern, count, given, axes):
    write_files(tmp_path, pattern, STACKS, count)
    assert tt.open(tmp_path, axes=given).axes == axes
    assert_pixels(pixels_of(tmp_path, axes=given), STACKS)


def test_folders_that_do_not_fit_are_refused(tmp_path):
    write_files(tmp_path, "t{}z{}.tif", STACKS, 2)
    with pytest.raises(UsageError, match="as in tzyx"):
        tt.open(tmp_path, axes="tyx")
    (tmp_path / "t1z1.tif").unlink()
    with pytest.raises(InputError, match="1 of those files are missing"):
        tt.open(tmp_path)


def test_slices_of_different_pixel_sizes_have_none(tmp_path):
    for z, plane in enumerate(STACKS[0]):
        tifffile.imwrite(tmp_path / f"{z}.tif", plane, resolution=(1000 + 500 * z,) * 2, resolutionunit=3)
    assert tt.open(tmp_path).pixel_size == {}
    assert "differ in pixel size" in tt.open(tmp_path).warnings[0]


@pytest.mark.parametrize("dtype", ["u2", "f8"])
@pytest.mark.parametrize("steps", ["shuffle deflate fletcher32", "fletcher32 shuffle deflate"])
def test_hdf5_checksums_before_or_after_compression(tmp_path, steps, dtype):
    values = np.tile(STACKS[0, 0], (10, 10)).astype(dtype)
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_chunk(values.shape)
    for step in steps.split():
        getattr(properties, f"set_{step}")()
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", data=values, dcpl=properties)
    assert_pixels(pixels_of(tmp_path / "a.h5"), values)


def test_a_wrong_hdf5_checksum_is_damage(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        options = {"compression": 32015, "allow_unknown_filter": True, "fletcher32": True}
        data = file.create_dataset("a", (10, 12), "u2", chunks=(10, 12), **options)
        data.id.write_direct_chunk((0, 0), bytes(imagecodecs.zstd_encode(STACKS[0, 0])) + bytes(4))
    with pytest.raises(DamagedError, match="checksum is wrong"):
        pixels_of(tmp_path / "a.h5")
