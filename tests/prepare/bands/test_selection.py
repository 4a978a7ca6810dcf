"""`--select` against NumPy's indexing, and `--per` against a threshold for each part on its own."""

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import assume, given
from hypothesis import strategies as st

import tiledthresh as tt
from tests.helpers import cli, mask_of, picture, stored

SERIES = np.array([[picture((20, 24), seed=5 * t + z) // (t + 1) + 3 * z for z in range(5)] for t in range(4)])
ENDS = st.none() | st.integers(-6, 6)
INDICES = st.integers(-4, 3) | st.builds(slice, ENDS, ENDS, st.none() | st.integers(1, 3))


@given(INDICES, INDICES, st.tuples(*[st.integers(1, 5)] * 2, *[st.integers(7, 24)] * 2))
def test_planes_are_taken_as_python_indexes_them(t, z, chunks):
    assume(SERIES[t, z].size)
    image = tt.open(da.from_array(SERIES, chunks), axes="tzyx", select={"t": t, "z": z})
    np.testing.assert_array_equal(image.data.compute(scheduler="sync"), SERIES[t, z], strict=True)


def test_the_mask_keeps_the_depth_of_its_planes(tmp_path):
    sizes = {"PhysicalSizeZ": 2, "PhysicalSizeY": 0.5, "PhysicalSizeX": 0.5}
    tifffile.imwrite(source := tmp_path / "a.ome.tif", SERIES, metadata={"axes": "TZYX", **sizes})
    mask = tmp_path / "mask.zarr"
    assert cli("run", source, mask, "--select", "t=3", "--select", "z=1::2").exit_code == 0
    np.testing.assert_array_equal(stored(mask), mask_of(SERIES[3, 1::2], axes="zyx"))
    attributes = zarr.open_group(mask).attrs
    scale, shift = attributes["multiscales"][0]["datasets"][0]["coordinateTransformations"]
    assert (scale["scale"], shift["translation"]) == ([4, 0.5, 0.5], [2, 0, 0])
    assert attributes["tiledthresh"]["options"]["select"] == "t=3,z=1::2"


@pytest.mark.parametrize(
    ("select", "message"),
    [("t=4", "0 to 3"), ("z=3:3", "no plane"), ("c=0", "--channel"), ("t=1,t=2", "twice"), ("z=::-1", "rising")],
)
def test_bad_selections(select, message):
    with pytest.raises(tt.UsageError, match=message):
        tt.open(SERIES, axes="tzyx", select=select)


@pytest.mark.parametrize("per", ["t", "z"])
@pytest.mark.parametrize("chunks", [(1, 1, 20, 24), (3, 2, 11, 24)])
def test_a_threshold_for_each_time_or_depth(per, chunks, tmp_path):
    axis = "tz".index(per)
    parts = np.moveaxis(SERIES, axis, 0)
    expected = np.stack([mask_of(part, axes="zyx") for part in parts], axis)
    source = da.from_array(SERIES, chunks)
    result = tt.run(source, tmp_path / "mask.zarr", axes="tzyx", per=per)
    np.testing.assert_array_equal(stored(tmp_path / "mask.zarr"), expected)
    np.testing.assert_array_equal(mask_of(source, axes="tzyx", per=per), expected)
    assert [each.plane for each in result.estimates] == [{per: index} for index in range(len(parts))]


def test_each_time_point_can_be_cleaned_through_z():
    options = {"connect": "zyx", "min_size": 60}
    expected = [mask_of(volume, axes="zyx", **options) for volume in SERIES]
    np.testing.assert_array_equal(mask_of(SERIES, axes="tzyx", per="t", **options), expected)
    with pytest.raises(tt.UsageError, match="--per z"):
        tt.threshold(SERIES, axes="tzyx", per="z", **options)
    with pytest.raises(tt.UsageError, match="cannot go with"):
        tt.threshold(SERIES, axes="tzyx", per="t", per_plane=True)
