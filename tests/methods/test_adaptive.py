import numpy as np
import pytest
from skimage import data as samples
from skimage import filters

from tests.helpers import mask_of


@pytest.mark.parametrize("kind", ["mean", "gaussian", "median"])
@pytest.mark.parametrize(("window", "offset"), [(15, 10), (35, -2.5)])
def test_agrees_with_scikit_image(kind, window, offset):
    image = samples.page()
    threshold = filters.threshold_local(image, window, kind, offset)
    differs = mask_of(image, f"local-{kind}", params={"window": window, "offset": offset}) != (image > threshold)
    assert differs.mean() < 0.01
    assert not (differs & ~np.isclose(image, threshold, rtol=1e-6))[window:-window, window:-window].any()


def test_bernsen_agrees_with_doxa():
    doxapy = pytest.importorskip("doxapy")
    image = np.ascontiguousarray(samples.camera())
    theirs, algorithm = np.empty_like(image), doxapy.Binarization(doxapy.Binarization.Algorithms.BERNSEN)
    algorithm.initialize(image)
    algorithm.to_binary(theirs, {})
    assert (mask_of(image, "bernsen") != (theirs > 0)).mean() < 0.01


def test_bernsens_defaults_follow_the_type():
    image = samples.camera()
    np.testing.assert_array_equal(mask_of(image.astype("u2") * 257, "bernsen"), mask_of(image, "bernsen"))


@pytest.mark.parametrize("name", ["local-mean", "local-gaussian", "local-median"])
@pytest.mark.parametrize("value", [np.uint8(7), np.float64(0.1), np.float64(-1234.567)])
def test_a_flat_area_is_not_noise(name, value):
    assert not mask_of(np.full((40, 50), value), name).any()
    assert mask_of(np.full((40, 50), value), name, params={"offset": 0.001}).all()
