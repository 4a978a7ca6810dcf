"""What is kept between passes: a bit or two for each pixel, which never changes the result."""

from collections import Counter

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

import tiledthresh as tt
from tests.helpers import DTYPES, mask_of, picture, stored
from tiledthresh.block import Block
from tiledthresh.engine.scratch.clipped import Clip, ClippedFiles
from tiledthresh.engine.scratch.raw import cuts_of
from tiledthresh.graph.blocks import Blocks
from tiledthresh.grid import Grid
from tiledthresh.pipeline import pass_by_pass
from tiledthresh.pipeline import threshold_guess as guess
from tiledthresh.source import Storage
from tiledthresh.storage import Local

pytestmark = pytest.mark.usefixtures("small_chunks")
VALUES = picture((512, 528))
TILES = VALUES.size // 16**2


@pytest.fixture(autouse=True)
def small_patches(monkeypatch):
    monkeypatch.setattr(guess, "PATCH", 16)


@pytest.fixture
def source(tmp_path):
    tifffile.imwrite(path := tmp_path / "image.tif", VALUES, tile=(16, 16), compression="zlib")
    return path


def every_block(blocks):
    for slab, row, column in np.ndindex(blocks.shape):
        planes, region = blocks.slabs[slab], blocks.region(row, column)
        yield planes, region, (*map(list, zip(*planes, strict=True)), slice(*region[:2]), slice(*region[2:]))


@given(st.data(), st.sampled_from(DTYPES), st.integers(-300, 300), st.integers(0, 80), st.booleans())
def test_every_threshold_in_the_range_sees_the_same(tmp_path_factory, data, dtype, low, width, gaps):
    grid = Grid((*data.draw(st.tuples(*[st.integers(1, 3)] * 3, *[st.integers(1, 30)] * 2)),), "tczyx")
    cutting = st.tuples(st.tuples(*[st.integers(1, 3)] * 3), st.integers(6, 40), st.integers(6, 40))
    saved, read = (Blocks.of(grid, *data.draw(cutting)) for _ in range(2))
    rng, clip = np.random.default_rng(width), Clip(low / 2 + 0.1, low / 2 + 0.1 + width)
    values, valid = rng.uniform(-128, 256, grid.shape).astype(int).astype(dtype), rng.random(grid.shape) > 0.1 * gaps
    kept = ClippedFiles(Local(str(tmp_path_factory.mktemp("kept"))), values.dtype, Storage(), cuts_of(grid, read), clip)
    for planes, region, at in every_block(saved):
        kept.save(Block(np.ascontiguousarray(values[at]), valid[at] if gaps else None, planes, region, region))
    for planes, region, at in every_block(read):
        found = kept.read(planes, region, {})
        np.testing.assert_array_equal(True if found.valid is None else found.valid, valid[at])
        for threshold in np.linspace(clip.low, clip.high, 7):
            np.testing.assert_array_equal(found.values > threshold, values[at] > threshold)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "li", "foreground": "dark", "nodata": 70},
        {"correction": 0.9, "min_size": 30, "fill_holes": 30},
        {"hysteresis": 8, "fill_holes": 9, "nodata": 170},
    ],
    ids=str,
)
def test_the_source_is_decoded_once_and_little_is_kept(source, tmp_path, decoded, options):
    sizes = []

    def weigh(event):
        if event.stage == "measuring" and event.done == event.total:
            sizes.append(sum(each.stat().st_size for each in tmp_path.glob(".*/scratch/*/*")))

    tt.run(source, tmp_path / "mask.zarr", block=128, progress=weigh, **options)
    assert len(set(decoded)) == TILES < len(decoded) <= TILES + TILES // guess.SPARSE
    assert VALUES.size / 8 < sizes[0] < VALUES.size / 2
    np.testing.assert_array_equal(stored(tmp_path / "mask.zarr"), mask_of(VALUES, **options))


@pytest.mark.parametrize(("low", "high", "times"), [(0, 0, 1), (-9, 0, 1), (0, 9, 1), (0.5, 9, 2), (-9, -0.5, 2)])
@pytest.mark.parametrize("options", [{}, {"min_size": 30, "fill_holes": 30}], ids=str)
def test_a_wrong_guess_costs_one_more_decoding(source, tmp_path, decoded, monkeypatch, low, high, times, options):
    (threshold,) = tt.estimate(VALUES).thresholds
    monkeypatch.setattr(pass_by_pass, "guess_range", lambda *_: Clip(threshold + low, threshold + high))
    tt.run(source, tmp_path / "mask.zarr", block=128, **options)
    assert set(Counter(decoded).values()) == {times}
    np.testing.assert_array_equal(stored(tmp_path / "mask.zarr"), mask_of(VALUES, **options))


@pytest.mark.parametrize("method", ["otsu", "triangle", "split", "outline", "kohler"])
@pytest.mark.parametrize("scene", ["one speck", "one tile of data", "floats"])
def test_a_sample_that_misleads_does_no_harm(tmp_path, method, scene):
    values = np.random.default_rng(0).integers(20, 24, VALUES.shape).astype("f4")
    if scene == "one tile of data":
        values[:] = np.nan
    values[300:310, 310:320] = picture((10, 10)) * 10.0
    values = VALUES.astype("f4") / -7 if scene == "floats" else values
    tifffile.imwrite(path := tmp_path / "image.tif", values, tile=(16, 16), compression="zlib")
    options = {"params": {"cell": 4, "gap": 1}} if method == "split" else {"smooth": 3}
    tt.run(path, tmp_path / "mask.zarr", method, block=128, **options)
    np.testing.assert_array_equal(stored(tmp_path / "mask.zarr"), mask_of(values, method, **options))


@pytest.mark.parametrize("foreground", ["bright", "dark"])
def test_tissue_needs_no_guess(tmp_path, decoded, foreground):
    absorbance = ((VALUES - 70.0) / 400 * np.where(np.arange(528) < 400, 1, -1)).astype("f4")
    tifffile.imwrite(path := tmp_path / "image.tif", absorbance, tile=(16, 16), compression="zlib")
    options = {"min_size": 30, "fill_holes": 30, "foreground": foreground}
    result = tt.run(path, tmp_path / "mask.zarr", "tissue", block=128, **options)
    assert len(decoded) == TILES
    assert 0.1 < result.pixels["foreground"] / VALUES.size < 0.9
    np.testing.assert_array_equal(stored(tmp_path / "mask.zarr"), mask_of(absorbance, "tissue", **options))


@pytest.mark.parametrize("harm", [lambda file: file.unlink(), lambda file: file.write_bytes(file.read_bytes()[:-1])])
def test_a_lost_file_is_an_error_and_the_run_resumes(source, tmp_path, harm):
    def strike(event):
        if event.stage == "writing" and not event.done:
            harm(next(tmp_path.glob(".*/scratch/*/*")))

    with pytest.raises(tt.RunError, match=r"a scratch file in .* was lost.*--resume"):
        tt.run(source, tmp_path / "mask.zarr", block=128, progress=strike)
    tt.run(source, tmp_path / "mask.zarr", resume=True)
    np.testing.assert_array_equal(stored(tmp_path / "mask.zarr"), mask_of(VALUES))


@pytest.mark.parametrize("stop", range(4))
def test_a_run_resumes_in_any_pass_without_what_was_kept(source, tmp_path, stop):
    options, passes = {"hysteresis": 8, "min_size": 30, "nodata": 170}, []

    def interrupt(event):
        passes.extend([event.stage] * (not event.done))
        if len(passes) > stop and event.done > event.total / 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tt.run(source, tmp_path / "mask.zarr", block=64, progress=interrupt, **options)
    tt.run(source, tmp_path / "mask.zarr", resume=True, **options)
    np.testing.assert_array_equal(stored(tmp_path / "mask.zarr"), mask_of(VALUES, **options))
