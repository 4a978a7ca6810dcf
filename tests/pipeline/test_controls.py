"""--correction, --lower-bound and --upper-bound."""

import json

import numpy as np
import pytest

import tiledthresh as tt
from tests.helpers import cli, mask_of, picture, stored
from tiledthresh.methods import Otsu, Outline
from tiledthresh.methods.base import REGISTRY

IMAGE = picture((60, 70))
MOVABLE = [name for name, cls in REGISTRY.items() if cls.family != "local" and name not in ("manual", "band", "tissue")]


@pytest.mark.parametrize("name", MOVABLE)
def test_every_global_method_follows_the_factor(name):
    (plain,) = tt.estimate(IMAGE, name).thresholds
    assert tt.estimate(IMAGE, name, correction=0.8).thresholds == (plain * 0.8,)
    np.testing.assert_array_equal(mask_of(IMAGE, name, correction=0.8), plain * 0.8 < IMAGE)


@pytest.mark.parametrize("source", [IMAGE, tt.Histogram.of(IMAGE, None)], ids=["image", "histogram"])
def test_the_factor_comes_first_and_a_used_bound_is_named(source):
    plain = tt.estimate(source)
    (found,) = plain.thresholds
    for correction, low, high, used, end in (
        (2, None, found, found, "upper"),
        (0.5, found - 9, 999, found - 9, "lower"),
    ):
        estimate = tt.estimate(source, correction=correction, lower_bound=low, upper_bound=high)
        assert estimate.thresholds == (used,)
        assert f"{end} bound {used} is used" in estimate.warnings[-1]
        assert estimate.weights[1] == pytest.approx((used < IMAGE).mean())
    assert tt.estimate(source, lower_bound=0, upper_bound=999) == plain


def test_the_command_writes_and_reports_the_bounded_mask(tmp_path):
    np.save(tmp_path / "in.npy", IMAGE)
    done = cli("run", str(tmp_path / "in.npy"), str(tmp_path / "m.zarr"), "--upper-bound", "50", "--json")
    assert "upper bound 50" in " ".join(json.loads(done.stdout)["warnings"])
    np.testing.assert_array_equal(stored(tmp_path / "m.zarr"), IMAGE > 50)


def test_hysteresis_starts_from_the_moved_threshold():
    row = np.array([[0, 45, 60, 45, 30, 0, 45, 0]], "u1")
    assert mask_of(row, lower_bound=50, hysteresis=10).tolist() == [[0, 1, 1, 1, 0, 0, 0, 0]]
    water = np.array([[-0.6] * 9 + [0.1, 0.35, 0.5, -0.6, 0.35]])
    assert np.flatnonzero(mask_of(water, "index", lower_bound=0.4, hysteresis=0.1)).tolist() == [10, 11]


def test_outline_follows_with_its_trimming_and_noise_stays_empty():
    image = np.full((60, 60), 100, np.uint16)
    image[20:40, 20:40] = 164
    assert mask_of(image, Outline(glow=0.4), lower_bound=150).sum() == 400
    assert not mask_of(image, Outline(glow=0.4), lower_bound=170).any()
    noise = np.random.default_rng(0).normal(100, 5, (60, 60))
    assert not mask_of(noise, "outline", correction=0.5).any()
    assert tt.estimate(noise, "outline", correction=0.5) == tt.estimate(noise, "outline")


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("sauvola", {"correction": 2}, "sauvola does not give"),
        ("tissue", {"lower_bound": 0}, "tissue does not give"),
        ("band", {"upper_bound": 9, "params": {"low": 1}}, "band does not give"),
        (Otsu(classes=3), {"correction": 2}, "two classes"),
        ("otsu", {"lower_bound": 2, "upper_bound": 1}, "is above --upper-bound"),
        ("otsu", {"correction": 0}, "above 0"),
    ],
)
def test_refusals(method, options, message):
    with pytest.raises(tt.UsageError, match=message):
        tt.threshold(IMAGE, method, **options)
