"""Stacks of many small planes, each of which goes through every step in one task."""

import numpy as np
import pytest
import tifffile

import tiledthresh as tt
from tests.helpers import mask_of, picture, stored
from tiledthresh.pipeline import plane_by_plane

pytestmark = pytest.mark.usefixtures("small_chunks")
STACK = np.stack([picture((14, 15), "u2", seed) * (seed % 9) for seed in range(70)])


@pytest.fixture
def source(tmp_path):
    tifffile.imwrite(path := tmp_path / "stack.tif", STACK, metadata={"axes": "TYX"}, compression="zlib")
    return path


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "li", "nodata": 0, "min_size": 5, "fill_holes": 5, "hysteresis": 20},
        {"method": "bradley", "params": {"window": 5}, "min_size": 3},
        {"method": "chow-kaneko", "params": {"cell": 7}, "smooth": 3},
        {"values": "means"},
    ],
    ids=str,
)
def test_one_pass_gives_what_several_do(source, tmp_path, decoded, monkeypatch, options):
    stages = set()
    once = tt.run(
        source, tmp_path / "a.zarr", per_plane=True, block=64, progress=lambda at: stages.add(at.stage), **options
    )
    assert (stages, len(decoded)) == ({"writing"}, len(STACK))
    monkeypatch.setattr(plane_by_plane, "suits", lambda *_: False)
    assert tt.run(source, tmp_path / "b.zarr", per_plane=True, block=64, **options) == once
    np.testing.assert_array_equal(stored(tmp_path / "a.zarr"), stored(tmp_path / "b.zarr"))
    np.testing.assert_array_equal(stored(tmp_path / "a.zarr")[5], mask_of(STACK[5], **options))


def test_it_resumes_with_the_estimates_that_it_had(source, tmp_path, decoded):
    def interrupt(event):
        if event.done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tt.run(source, tmp_path / "mask.tif", per_plane=True, block=32, progress=interrupt)
    decoded.clear()
    resumed = tt.run(source, tmp_path / "mask.tif", per_plane=True, resume=True)
    assert 0 < len(decoded) < len(STACK)
    assert resumed == tt.run(source, tmp_path / "anew.tif", per_plane=True)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "mask.tif"), mask_of(source, per_plane=True))
