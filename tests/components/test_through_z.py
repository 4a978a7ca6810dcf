from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import tiledthresh as tt
from tests.helpers import mask_of, stored
from tiledthresh.engine import plan
from tiledthresh.image import unwrap_image
from tiledthresh.methods import Manual
from tiledthresh.options import Processing
from tiledthresh.recipe.memory import demand_of
from tiledthresh.recipe.recipe import Recipe
from tiledthresh.write import pyramid

CUBE = np.ones((3, 3, 3))
BRIGHT = Manual(value=150)


def cleaned(volume, hysteresis=0, min_size=0, fill_holes=0):
    """0 is no-data."""
    objects, _ = ndimage.label(volume > 150 - hysteresis, CUBE)
    kept = np.isin(objects, objects[volume > 150]) & (np.bincount(objects.ravel())[objects] >= min_size)
    mask = np.where(volume == 0, 255, kept)
    holes, _ = ndimage.label(mask == 0)
    outside = ndimage.binary_dilation(np.pad(mask == 255, 1, constant_values=True))[1:-1, 1:-1, 1:-1]
    mask[(mask == 0) & (np.bincount(holes.ravel())[holes] < fill_holes) & ~np.isin(holes, holes[outside])] = 1
    return mask


@st.composite
def stacks(draw):
    """On the axes tczyx, with the chunks and the options. Sparse ones try objects, and dense ones holes."""
    shape = draw(st.tuples(st.integers(1, 2), st.integers(1, 2), st.integers(2, 7), *[st.integers(5, 12)] * 2))
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    shares = draw(st.sampled_from([(0, 0.88, 0.06, 0.06), (0, 0.2, 0.05, 0.75), (0.03, 0.22, 0.05, 0.7)]))
    values = rng.choice(np.array([0, 50, 120, 200], np.uint8), shape, p=shares)
    chunks = tuple(draw(st.integers(-(-size // 3), size)) for size in shape)
    limits = st.sampled_from([3, 2, 6, 40, 0])
    options = {"hysteresis": draw(st.sampled_from([50, 0])), "min_size": draw(limits), "fill_holes": draw(limits)}
    return values, chunks, options


def expected(values, options):
    return [[cleaned(volume, **options) for volume in channels] for channels in values]


THROUGH_Z = {"axes": "tczyx", "channel": "all", "nodata": 0, "connect": "zyx"}


@settings(max_examples=20)
@given(stacks())
def test_a_lazy_mask_is_that_of_the_whole_volume(stack):
    values, chunks, options = stack
    found = mask_of(da.from_array(values, chunks), BRIGHT, block=chunks[-1], **THROUGH_Z, **options)
    np.testing.assert_array_equal(found.reshape(values.shape), expected(values, options))


@settings(max_examples=8)
@given(stacks(), st.integers(1, 3))
def test_a_stored_mask_is_that_of_the_whole_volume(tmp_path_factory, stack, depth):
    values, chunks, options = stack
    values, out = values[:, :1], tmp_path_factory.mktemp("z") / "mask.zarr"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pyramid, "CHUNK", 8)
        patch.setattr(plan, "_layouts", lambda *_: [plan.Layout(8, 2, (chunks[0], 1, depth))])
        tt.run(values, out, BRIGHT, **THROUGH_Z, **options)
    np.testing.assert_array_equal(stored(out).reshape(values.shape), expected(values, options))


def fibre_and_tubes():
    """A fibre of 6 voxels, an open tube, and a closed one that holds 4."""
    volume = np.full((6, 5, 12), 50, np.uint8)
    volume[:, 2, 0] = volume[:, 1:4, 3:6] = volume[:, 1:4, 8:11] = 200
    volume[:, 2, 4] = volume[1:5, 2, 9] = 50
    return volume


@pytest.mark.parametrize(
    ("sizes", "fibre", "closed"),
    [((6, 5), 6, 6), ((7, 4), 0, 2), (("3um3", "2.5µm³"), 6, 6), (("3.5um3", "2000000000nm3"), 0, 2)],
)
def test_a_fibre_survives_and_an_open_tube_stays_open(sizes, fibre, closed):
    options = {"min_size": sizes[0], "fill_holes": sizes[1], "pixel_size": "2um,0.5um,0.5um"}
    columns = mask_of(fibre_and_tubes(), BRIGHT, axes="zyx", connect="zyx", **options).sum(axis=0)
    assert columns[2, [0, 4, 9]].tolist() == [fibre, 0, closed]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_size": "5um3", "connect": "yx"}, "needs --connect zyx"),
        ({"min_size": "5um3", "pixel_size": "1um"}, "no voxel size"),
        ({"min_size": "5um3", "axes": "tyx"}, "one plane along z"),
        ({"smooth": "5um3"}, "--smooth must be"),
        ({"min_size": 5, "per_plane": True}, "leave out --per-plane"),
        ({"connect": "xyz"}, "yx or zyx"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(tt.UsageError, match=message):
        tt.threshold(fibre_and_tubes(), BRIGHT, **{"axes": "zyx", "connect": "zyx", **options})


def test_a_mask_made_per_plane_is_cleaned_in_a_second_run(tmp_path):
    volume = fibre_and_tubes()
    volume[2, 2, 9] = 0
    tt.run(volume, tmp_path / "first.zarr", axes="zyx", nodata=0, per_plane=True)
    found = mask_of(tmp_path / "first.zarr", Manual(value=0), connect="zyx", min_size=7, fill_holes=9)
    np.testing.assert_array_equal(found, cleaned(volume, min_size=7, fill_holes=9))


def test_an_area_counts_as_so_many_voxels_with_a_warning():
    with pytest.warns(tt.TiledThreshWarning, match="stands for 7 voxels"):
        mask = mask_of(fibre_and_tubes(), BRIGHT, axes="zyx", connect="zyx", min_size="7um2", pixel_size="1um")
    np.testing.assert_array_equal(mask, cleaned(fibre_and_tubes(), min_size=7))


def test_a_single_plane_is_cleaned_as_a_plane_with_a_warning():
    with pytest.warns(tt.TiledThreshWarning, match="--connect zyx has no effect"):
        assert mask_of(fibre_and_tubes()[0], BRIGHT, connect="zyx", fill_holes=2)[2, 4] == 1


def planned(planes, memory):
    image = unwrap_image(tt.open(da.zeros((planes, 2048, 2048), dtype="u2", chunks=(1, 1024, 1024)), axes="zyx"))
    demand = demand_of(Recipe.of(image, Processing(min_size=9, connect="zyx")))
    found = plan.make_plan(image, demand, plan.Resources(2, 1, memory))
    seams = plan.footprint(found, image, demand, 1) - plan.footprint(found, image, replace(demand, z_seams=0), 1)
    return found.layout.depth[2], seams


def test_the_plan_makes_blocks_deep_and_counts_the_seams_between_them():
    depth, seams = planned(800, 2**30)
    assert depth >= 8
    assert seams == (800 // depth - 1) * 2048**2 * plan.SEAM_BYTES
    with pytest.raises(tt.UsageError, match=r"(?s)raise --memory.*--connect zyx"):
        planned(8000, 2**30)
