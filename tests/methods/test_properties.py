"""Every method against its slow version, over shapes, types, chunkings and validity."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tiledthresh as tt
from tests.helpers import DTYPES, Case, cases, mask_of, picture, stored
from tests.methods.references.whole_image import REFERENCES, expected_mask
from tiledthresh.methods.base import REGISTRY
from tiledthresh.write import pyramid

FEWER = settings(max_examples=settings.default.max_examples // 2)


def outcome(function, *arguments, **options):
    try:
        return function(*arguments, **options)
    except tt.NoThresholdError:
        return None


def test_every_method_has_a_reference_and_a_public_class():
    assert set(REFERENCES) == set(REGISTRY)
    assert {cls.__name__ for cls in REGISTRY.values()} == set(tt.methods.__all__) - {"Method"}


@st.composite
def two_modes(draw):
    """A fit has one answer only where there are two clear modes."""
    values = picture((40, 50), draw(st.sampled_from(["u1", "i2"])), draw(st.integers(0, 99)))
    return Case(values, picture(values.shape, seed=100) > 60, (draw(st.integers(8, 40)), draw(st.integers(8, 50))))


@pytest.mark.parametrize("name", REFERENCES)
@given(data=st.data(), dark=st.booleans())
def test_equals_the_whole_image_version(name, data, dark):
    reference = REFERENCES[name]
    case = data.draw(
        two_modes() if name == "mixture" else cases(reference.dtypes or DTYPES, reference.wide, reference.side)
    )
    params = data.draw(reference.params)
    found = outcome(mask_of, case.chunked(), name, params=params, foreground="dark" if dark else "bright")
    expected = expected_mask(name, case.values, case.valid, dark, params)
    assert (found is None) == (expected is None)
    if expected is not None:
        assert found.dtype == np.uint8
        np.testing.assert_array_equal(found, np.where(np.ma.getmaskarray(expected), found, expected))


@pytest.mark.parametrize("name", REFERENCES)
@FEWER
@given(data=st.data(), case=cases())
def test_chunking_and_invalid_pixels_change_nothing(name, data, case):
    params = data.draw(REFERENCES[name].params)
    whole = outcome(mask_of, np.ma.MaskedArray(case.values, ~case.valid), name, params=params)
    np.testing.assert_array_equal(outcome(mask_of, case.chunked(), name, params=params), whole)


@pytest.mark.parametrize(
    "name", ["otsu", "manual", "bradley", "chow-kaneko", "split", "sauvola", "laplacian", "halftone"]
)
@FEWER
@given(
    data=st.data(),
    case=cases(("u1", "i2", "f4"), side=90),
    block=st.integers(1, 24),
    zarr_format=st.sampled_from([2, 3]),
)
def test_a_run_in_panels_stores_the_same_mask(name, data, case, block, zarr_format, tmp_path_factory):
    params, path = data.draw(REFERENCES[name].params), tmp_path_factory.mktemp("run") / "mask.zarr"
    expected = outcome(mask_of, np.ma.MaskedArray(case.values, ~case.valid), name, params=params)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pyramid, "CHUNK", 4)
        result = outcome(tt.run, case.chunked(), path, name, params=params, block=block, zarr_format=zarr_format)
    assert (result is None) == (expected is None)
    if result:
        levels = [int(each.name) for each in path.iterdir() if each.name.isdigit()]
        for level in levels:
            np.testing.assert_array_equal(stored(path, level), expected[:: 2**level, :: 2**level])
        assert max(stored(path, max(levels)).shape) <= 4
        invalid = int((expected == 255).sum())
        assert result.pixels == {
            "valid": expected.size - invalid,
            "invalid": invalid,
            "foreground": int((expected == 1).sum()),
        }
