"""The methods that Doxa has too, on a real page."""

import numpy as np
import pytest
from skimage import data as samples

import tiledthresh as tt
from tests.helpers import mask_of, stored


@pytest.mark.parametrize("name", ["wolf", "nick", "isauvola"])
def test_the_defaults_give_doxas_mask(name):
    doxapy = pytest.importorskip("doxapy")
    page = np.ascontiguousarray(samples.text())
    theirs, peer = np.empty_like(page), doxapy.Binarization(getattr(doxapy.Binarization.Algorithms, name.upper()))
    peer.initialize(page)
    peer.to_binary(theirs, {})
    assert (mask_of(page, name, foreground="dark", block=100) != (theirs == 0)).mean() < 0.001


def test_isauvola_follows_a_stroke_across_blocks_and_drops_a_stain(tmp_path):
    page = np.full((40, 200), 200, "u1")
    page[10, 5:195] = page[30, 5:195] = 140
    page[10, 5:25] = 0
    expected = page < 200
    np.testing.assert_array_equal(mask_of(page, "sauvola", foreground="dark"), expected)
    expected[30] = False
    result = tt.run(page, tmp_path / "mask.zarr", "isauvola", foreground="dark", block=16)
    np.testing.assert_array_equal(stored(tmp_path / "mask.zarr"), expected)
    assert not any("hysteresis" in each for each in result.warnings)
