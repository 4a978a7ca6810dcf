import csv
import json
from fractions import Fraction

import dask.array as da
import h5py
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

import tiledthresh as tt
from tests.helpers import cli, picture
from tiledthresh.block import Block, Region
from tiledthresh.tables.mask import Level0
from tiledthresh.tables.patches import cover


def covers_of(foreground, size):
    """By x, y, row by row."""
    ys, xs = (range(0, side - size + 1, size) for side in foreground.shape)
    return {(x, y): foreground[y : y + size, x : x + size].mean() for y in ys for x in xs}


def rows_of(path):
    with path.open() as file:
        return {(int(row["x"]), int(row["y"])): float(row["cover"]) for row in csv.DictReader(file)}


FACTORS = st.builds(Fraction, st.integers(1, 17), st.sampled_from([1, 2, 3, 7]))
PAIRS = st.tuples(st.integers(1, 9), st.integers(1, 9))


@given(PAIRS, PAIRS, PAIRS, st.tuples(FACTORS, FACTORS), st.integers(1, 7), st.integers(0, 99))
def test_cover_is_exact_for_any_factor_crop_and_blocks(shape, blocks, margins, factors, size, seed):
    mask = np.random.default_rng(seed).choice(np.array([0, 1, 2], np.uint8), shape)
    fine = np.pad(mask > 0, [(margin - 1, 2) for margin in margins])
    origin = [float((margin - 1) * factor) for margin, factor in zip(margins, factors, strict=True)]
    lengths = [int(side * factor) for side, factor in zip(fine.shape, factors, strict=True)]
    fine = fine.repeat(factors[0].numerator, 0).repeat(factors[1].numerator, 1)
    tall, wide = (size * factor.denominator for factor in factors)
    expected = {
        (x * size, y * size): fine[y * tall : (y + 1) * tall, x * wide : (x + 1) * wide].mean()
        for y, x in np.ndindex(lengths[0] // size, lengths[1] // size)
    }

    squares, whole = (
        cover.PatchGrid.of(Level0(lengths, list(map(float, factors)), origin), size),
        Region(0, shape[0], 0, shape[1]),
    )
    parts = [Block(mask[None, *core.within(whole)], None, [(0, 0, 0)], core, core) for core in whole.tiles(*blocks)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cover, "BAND", 30)
        bands = list(squares.select_patches([each for part in parts for each in squares.measure_block(part)], 0))
    assert [(tuple(at), share) for band in bands for at, share in zip(*band, strict=True)] == list(expected.items())


@pytest.mark.parametrize("suffix", ["zarr", "tif", "png"])
def test_no_data_is_not_foreground(tmp_path, suffix):
    values = picture()
    values[20:50, 30:70] = 0
    tt.run(values, tmp_path / f"mask.{suffix}", "manual", params={"value": 120}, nodata=0)
    found = tt.patches(tmp_path / f"mask.{suffix}", tmp_path / "out.csv", 8, 0.25, block=20)
    expected = {at: share for at, share in covers_of(values > 120, 8).items() if share >= 0.25}
    assert rows_of(tmp_path / "out.csv") == expected
    assert (found.patches, found.squares) == (len(expected), 11 * 16)


@pytest.mark.parametrize("crop", [False, True])
def test_a_coarse_mask_gives_patches_on_level_0_as_clam_reads_them(tmp_path, crop):
    small, roi = picture((30, 40)), np.zeros((30, 40), np.uint8)
    roi[7:25, 9:33] = 1
    with tifffile.TiffWriter(tmp_path / "slide.tif") as file:
        file.write(small.repeat(4, 0).repeat(4, 1), subifds=1, tile=(32, 32))
        file.write(small, subfiletype=1, tile=(32, 32))
    tt.run(tmp_path / "slide.tif", tmp_path / "m.zarr", "manual", params={"value": 120}, level=1, roi=roi, crop=crop)
    done = cli("patches", tmp_path / "m.zarr", tmp_path / "out.h5", "--size", 10, "--json")
    covers = covers_of(((small > 120) & (roi > 0)).repeat(4, 0).repeat(4, 1), 10)
    expected = [list(at) for at, share in covers.items() if share >= 0.5]
    with h5py.File(tmp_path / "out.h5") as file:
        assert file["coords"][:].tolist() == expected
        assert dict(file["coords"].attrs) == {"patch_size": 10, "patch_level": 0}
    assert json.loads(done.stdout)["patches"] == len(expected) > 0


@pytest.mark.parametrize(("size", "message"), [(4, "lower --min-cover"), (11, "less than --size")])
def test_no_patch_is_an_empty_file_and_a_warning(tmp_path, size, message):
    found = tt.patches(da.zeros((10, 20), dtype="u1", chunks=7), tmp_path / "out.h5", size)
    with h5py.File(tmp_path / "out.h5") as file:
        assert file["coords"].shape == (0, 2)
    assert message in found.warnings[-1]


def test_a_picture_in_place_of_a_mask_is_warned_of(tmp_path):
    assert "every square" in tt.patches(picture(), tmp_path / "out.csv", 16).warnings[-1]
    assert not tt.patches(picture() > 120, tmp_path / "out.h5", 16).warnings


@pytest.mark.parametrize("name", ["out.h5", "out.csv"])
def test_only_patches_are_replaced_and_only_when_asked(tmp_path, name):
    mask, out = np.ones((8, 8), bool), tmp_path / name
    tt.patches(mask, out, 4)
    with pytest.raises(tt.UsageError, match="pass --overwrite"):
        tt.patches(mask, out, 2)
    assert tt.patches(mask, out, 2, overwrite=True).patches == 16
    before = out.read_bytes()
    with pytest.raises(tt.InputError, match="not a mask"):
        tt.patches(mask / 2, out, 4, overwrite=True)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [before]
    with h5py.File(out, "w") as file:
        file["coords"] = file["features"] = np.ones((4, 2))
    with pytest.raises(tt.UsageError, match="not even --overwrite"):
        tt.patches(mask, out, 2, overwrite=True)


@pytest.mark.parametrize(
    ("shape", "name", "options", "message"),
    [
        ((8, 8), "out.txt", {}, r"\.h5 or \.csv"),
        ((8, 8), "out.csv", {"size": 0}, "--size must"),
        ((8, 8), "out.csv", {"min_cover": 50}, "from 0 to 1"),
        ((5, 8, 8), "out.csv", {}, "5 planes"),
        ((10**5, 10**5), "out.csv", {"size": 2}, "raise --memory"),
    ],
)
def test_refusals(tmp_path, shape, name, options, message):
    with pytest.raises(tt.TiledThreshError, match=message):
        tt.patches(np.broadcast_to(np.uint8(1), shape), tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


@given(st.integers(1, 4), st.integers(2, 12), st.integers(0, 11), st.sampled_from([16, 32]), st.integers(0, 99))
def test_overlapping_patches_equal_numpy(factor, size, overlap, block, seed):
    mask, overlap = np.random.default_rng(seed).integers(0, 2, (37, 50), np.uint8), overlap % size
    found = tt.patches(
        da.from_array(mask, block),
        size=size,
        overlap=overlap,
        min_cover=0,
        pixel_size="1um",
        patch_pixel=f"{factor}um",
        block=block,
    )
    side, stride = size * factor, (size - overlap) * factor
    corners = [(x, y) for y in range(0, 37 - side + 1, stride) for x in range(0, 50 - side + 1, stride)]
    assert list(zip(found.table["x"], found.table["y"], strict=True)) == corners
    assert found.table["cover"].tolist() == [mask[y : y + side, x : x + side].mean() for x, y in corners]


@pytest.mark.parametrize(("pixel", "own", "side"), [(0.2527, 40, 64), (0.46, 20, 32)])
def test_one_magnification_serves_slides_of_20x_and_40x(pixel, own, side, tmp_path):
    values = np.zeros((256, 256), np.uint8)
    values[:128] = 200
    with tifffile.TiffWriter(tmp_path / "slide.tif") as file:
        file.write(values, subifds=1, tile=(16, 16))
        file.write(values[::4, ::4], subfiletype=1, tile=(16, 16))
    tt.run(tmp_path / "slide.tif", tmp_path / "mask.zarr", level=1, pixel_size=f"{pixel}um")
    done = cli(
        "patches", tmp_path / "mask.zarr", tmp_path / "p.h5", "--size", 32, "--magnification", 20, "--min-cover", 1
    )
    assert (done.exit_code, done.stderr) == (0, "")
    with h5py.File(tmp_path / "p.h5") as file:
        about, corners = dict(file["coords"].attrs), file["coords"][:].tolist()
    assert corners == [[x, y] for y in range(0, 128, side) for x in range(0, 256, side)]
    read_by_clam = about["patch_level"], about["patch_size"]
    read_by_trident = about["patch_size"] * about["level0_magnification"] / about["target_magnification"]
    assert (read_by_clam, read_by_trident, about["patch_size_level0"]) == ((0, side), side, side)
    assert (about["level0_magnification"], about["target_patch_size"]) == (own, 32)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"magnification": 20}, "pass --pixel-size"),
        ({"magnification": 20, "patch_pixel": "1um"}, "not both"),
        ({"patch_pixel": "0.5"}, "a length such as"),
        ({"overlap": 256}, "less than --size"),
    ],
)
def test_a_wrong_scale_is_refused(options, message):
    with pytest.raises(tt.TiledThreshError, match=message):
        tt.patches(np.ones((300, 300), np.uint8), **options)
