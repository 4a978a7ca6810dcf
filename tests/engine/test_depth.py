"""Blocks of many planes: the same results as plane by plane, with each chunk decoded once a pass."""

import sys
import tempfile
import weakref
from collections import Counter
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import tiledthresh as tt
from tests.helpers import mask_of, picture, stored
from tiledthresh.engine import plan
from tiledthresh.engine.plan import MIB, Demand, Resources, make_plan
from tiledthresh.options import Reading
from tiledthresh.prepare.opening import open_image
from tiledthresh.write import pyramid

JOBS = [
    {},
    {"method": "bradley", "params": {"window": 5}, "values": "semi"},
    {"method": "chow-kaneko", "params": {"cell": 7}},
    {"method": "kohler", "smooth": 3, "values": "means"},
    {"min_size": 6, "fill_holes": 4},
]


@st.composite
def volumes(draw):
    shape = (*draw(st.tuples(st.integers(1, 3), st.integers(1, 2), st.integers(1, 4))), 37, 41)
    values = picture(shape, seed=draw(st.integers(0, 99)))
    chunks = tuple(draw(st.integers(-(-size // 3), size)) for size in shape)
    values[..., :2, :9, :12] *= draw(st.booleans())
    return values, chunks


@settings(max_examples=20)
@given(volumes(), st.sampled_from(JOBS), st.booleans(), st.sampled_from([None, 32, 64]), st.sampled_from([8, 2048]))
def test_any_depth_gives_the_result_of_single_planes(volume, job, per_plane, block, usual):
    (values, chunks), options = volume, {**job, "nodata": 0, "axes": "tczyx", "channel": "all"}
    source = da.from_array(values, chunks)
    if per_plane:
        planes = [mask_of(plane, **job, nodata=0) for plane in values.reshape(-1, 37, 41)]
        expected = np.reshape(planes, values.shape)
    else:
        expected = mask_of(da.from_array(values, (1, 1, 1, -1, -1)), **options, block=41).reshape(values.shape)
    lazy = mask_of(source, **options, per_plane=per_plane, block=block)
    np.testing.assert_array_equal(lazy.reshape(values.shape), expected)
    with pytest.MonkeyPatch.context() as patch, tempfile.TemporaryDirectory() as folder:
        patch.setattr(pyramid, "CHUNK", 16)
        patch.setattr(plan, "BLOCK", usual)  # at 8, deep chunks go through scratch files
        tt.run(source, Path(folder) / "mask.zarr", **options, per_plane=per_plane, block=block)
        np.testing.assert_array_equal(stored(Path(folder) / "mask.zarr").reshape(values.shape), expected)


def counted(values, chunks):
    """A Dask array, and how often each of its chunks was made."""
    made = Counter()

    def make(chunk, block_id):
        made[block_id] += 1
        return chunk.copy()

    return da.from_array(values, chunks).map_blocks(make, meta=values[:0, :0, :0]), made


def test_a_lazy_mask_follows_the_chunks_and_makes_each_once_a_pass():
    values = picture((16, 60, 60))
    source, made = counted(values, (8, 20, 30))
    mask = tt.threshold(source, block=None)
    assert mask.chunks[1:] == source.chunks[1:]
    assert len(mask.dask) < 12 * source.npartitions
    np.testing.assert_array_equal(
        mask.compute(scheduler="sync"), values > tt.estimate(values.reshape(-1, 60)).thresholds
    )
    assert set(made.values()) == {2}


@pytest.mark.parametrize("method", ["otsu", "bradley"])
def test_a_run_makes_chunks_too_deep_for_a_block_only_once(method, tmp_path, small_chunks, monkeypatch):
    monkeypatch.setattr(plan, "BLOCK", 32)
    values = picture((16, 60, 60))
    source, made = counted(values, (8, 20, 30))
    tt.run(source, tmp_path / "mask.zarr", method)
    np.testing.assert_array_equal(stored(tmp_path / "mask.zarr"), mask_of(values, method))
    assert set(made.values()) == {1}


@pytest.mark.parametrize(
    ("shape", "chunks", "scratch", "depth"),
    [
        ((4000, 256, 256), (1, 256, 256), True, 64),
        ((512, 1024, 1024), (8, 256, 256), True, 8),
        ((512, 1024, 1024), (128, 128, 128), True, 4),
        ((512, 1024, 1024), (128, 128, 128), False, 32),
        ((5, 9000, 9000), (1, 512, 512), True, 1),
    ],
)
def test_a_task_is_a_few_million_pixels_or_as_deep_as_it_must_be(shape, chunks, scratch, depth, tmp_path):
    zarr.create_array(tmp_path / "image.zarr", shape=shape, chunks=chunks, dtype="u2")
    image, resources = open_image(tmp_path / "image.zarr", Reading()), Resources(2, 1, 1024 * MIB, scratch=scratch)
    assert make_plan(image, Demand(work=6, align=1024), resources).layout.depth == (1, 1, depth)


@pytest.mark.parametrize("internals", [True, False])
def test_a_lazy_mask_frees_the_callers_chunks_between_passes(internals, monkeypatch):
    """Without Dask's private converter they stay in memory, and the mask is still right."""
    values, alive, most = picture((40, 400)), weakref.WeakValueDictionary(), []

    def make(chunk):
        most.append(len(alive))
        copy = alive[len(most)] = chunk.copy()
        return copy

    source = da.from_array(values, (40, 10)).map_blocks(make, meta=values[:0, :0])
    with monkeypatch.context() as patch:
        if not internals:
            patch.delattr(sys.modules["dask._task_spec"], "convert_legacy_graph")
        mask = tt.threshold(source)
    np.testing.assert_array_equal(mask.compute(scheduler="sync"), mask_of(values))
    assert (max(most) < 10) == internals
