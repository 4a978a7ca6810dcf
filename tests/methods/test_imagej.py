"""The methods known from ITK and CellProfiler, against those."""

import itertools

import numpy as np
import pytest
import SimpleITK
from scipy import special, stats
from skimage import data as samples

import tiledthresh as tt
from tests.helpers import mask_of
from tests.methods.references import imagej as classic_reference

SAMPLES = ("camera", "coins", "page", "text", "moon")
EXPLAINED = {("huang", "camera"), ("intermodes", "text")}  # each by a test below
FILTERS = {
    "huang": SimpleITK.HuangThresholdImageFilter,
    "intermodes": SimpleITK.IntermodesThresholdImageFilter,
    "moments": SimpleITK.MomentsThresholdImageFilter,
    "renyi": SimpleITK.RenyiEntropyThresholdImageFilter,
    "shanbhag": SimpleITK.ShanbhagThresholdImageFilter,
}


def by_itk(name, image):
    peer = FILTERS[name]()
    peer.SetNumberOfHistogramBins(256)
    peer.Execute(SimpleITK.GetImageFromArray(image))
    return peer.GetThreshold()


@pytest.mark.parametrize(
    ("name", "sample"), [pair for pair in itertools.product(FILTERS, SAMPLES) if pair not in EXPLAINED]
)
def test_within_two_levels_of_itk(name, sample):
    image = getattr(samples, sample)()
    assert tt.estimate(image, name).thresholds[0] == pytest.approx(by_itk(name, image), abs=2)


def test_itks_huang_differs_by_rounding_the_means():
    image = samples.camera()
    counts, at = np.bincount(image.ravel()), np.arange(256)

    def fuzziness(cut, rounded):
        low, high = (rounded(np.average(at[part], weights=counts[part])) for part in (at <= cut, at > cut))
        u = 1 / (1 + abs(at - np.where(at <= cut, low, high)) / 255)
        return counts @ (special.entr(u) + special.entr(1 - u))

    assert by_itk("huang", image) == min(range(255), key=lambda cut: fuzziness(cut, round))
    assert tt.estimate(image, "huang").thresholds == (min(range(255), key=lambda cut: fuzziness(cut, float)),)


def test_itks_intermodes_differs_by_smoothing_beyond_the_images_range():
    image = samples.text()
    assert by_itk("intermodes", image) == classic_reference.intermodes(image.ravel(), False, span=256)[0]
    (level,) = classic_reference.intermodes(image.ravel() - image.min(), False)
    assert tt.estimate(image, "intermodes").thresholds == (image.min() + level,)


def test_robust_background_is_the_trimmed_mean_plus_deviations():
    image = np.random.default_rng(0).normal(100, 5, (100, 100))
    kept = stats.trimboth(image.ravel(), 0.05)
    for side, sign in (("bright", 1), ("dark", -1)):
        (found,) = tt.estimate(image, "robust-background", foreground=side).thresholds
        assert found == pytest.approx(kept.mean() + sign * 2 * kept.std(), abs=1e-3)
        assert not mask_of(image, "robust-background", params={"deviations": 7}, foreground=side).any()


@pytest.mark.parametrize("ground", [np.uint8(100), np.float32(0.3), np.float64(-0.7)])
def test_a_flat_ground_is_background(ground):
    image = np.full((20, 20), ground)
    image[0, :2] = ground - 1, ground + 1
    assert np.flatnonzero(mask_of(image, "robust-background")).tolist() == [1]
    assert np.flatnonzero(mask_of(image, "robust-background", foreground="dark")).tolist() == [0]
