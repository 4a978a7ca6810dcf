import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import tiledthresh as tt
from tests.helpers import Case, mask_of, picture, stored
from tiledthresh.methods import Manual
from tiledthresh.write import pyramid


def cleaned(mask, min_size, fill_holes):
    mask = mask.copy()
    objects, _ = ndimage.label(mask == 1, np.ones((3, 3)))
    mask[(mask == 1) & (np.bincount(objects.ravel())[objects] < min_size)] = 0
    holes, _ = ndimage.label(mask == 0)
    outside = ndimage.binary_dilation(np.pad(mask == 255, 1, constant_values=True))[1:-1, 1:-1]
    mask[(mask == 0) & (np.bincount(holes.ravel())[holes] < fill_holes) & ~np.isin(holes, holes[outside])] = 1
    return mask


def spiral(shape):
    out, (y, x), (dy, dx) = np.zeros(shape, bool), (0, 0), (0, 1)
    lengths = [shape[1] - 1, shape[0] - 1]
    for turn in range(sum(shape)):
        if lengths[turn % 2] <= 0:
            break
        for _ in range(lengths[turn % 2]):
            out[y, x] = True
            y, x = y + dy, x + dx
        lengths[turn % 2] -= 2 * (turn > 0)
        dy, dx = dx, -dy
    return out


@st.composite
def masks(draw):
    shape, rng = (
        draw(st.tuples(st.integers(1, 36), st.integers(1, 36))),
        np.random.default_rng(draw(st.integers(0, 999))),
    )
    y, x = np.indices(shape)
    patterns = [
        spiral(shape),
        (y + x) % 2 == 0,
        (y - x) % 5 == 0,
        (y + x) % 7 == 0,
        picture(shape, seed=rng.integers(99)) > 120,
    ]
    values = draw(st.sampled_from([*patterns, *(rng.random(shape) < share for share in (0.3, 0.45))])) != draw(
        st.booleans()
    )
    values = np.pad(values, draw(st.integers(0, 1)), constant_values=True)
    valid = rng.random(values.shape) < draw(st.sampled_from([1, 1, 0.98, 0.8]))
    return Case(values.astype("u1"), valid, tuple(draw(st.integers(-(-side // 7), side)) for side in values.shape))


SIZES = st.sampled_from([0, 2, 3, 10, 40, 300, 10**15])


@settings(max_examples=3 * settings.default.max_examples)
@given(masks(), SIZES, SIZES)
def test_equals_whole_image_labelling(case, min_size, fill_holes):
    found = mask_of(case.chunked(), Manual(value=0), min_size=min_size, fill_holes=fill_holes)
    np.testing.assert_array_equal(found, cleaned(np.where(case.valid, case.values, 255), min_size, fill_holes))


@given(case=masks(), min_size=SIZES, fill_holes=SIZES, method=st.sampled_from(["otsu", "bradley"]))
def test_a_run_cleans_across_panels(case, min_size, fill_holes, method, tmp_path_factory):
    path, stack = tmp_path_factory.mktemp("clean") / "mask.zarr", np.ma.stack([case.chunked().compute()] * 2)
    stack[1] = stack[1, ::-1].copy()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pyramid, "CHUNK", 2)
        tt.run(stack, path, method, axes="zyx", block=4, min_size=min_size, fill_holes=fill_holes)
    np.testing.assert_array_equal(
        stored(path), [cleaned(plane, min_size, fill_holes) for plane in mask_of(stack, method, axes="zyx")]
    )


def test_a_spiral_through_every_block_is_one_object():
    coil = spiral((61, 61)).astype("u1")
    assert ndimage.label(coil)[1] == 1
    assert mask_of(coil, min_size=coil.sum(), block=8).sum() == coil.sum()
    assert mask_of(coil, min_size=coil.sum() + 1, block=8).sum() == 0


def test_several_classes_are_refused():
    with pytest.raises(tt.UsageError, match="two classes"):
        tt.threshold(picture(), params={"classes": 3}, min_size=5)
