import html
import json
import re
import shlex

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import tiledthresh as tt
from tests.components.test_cleaning import cleaned, spiral
from tests.helpers import cases, cli, mask_of, picture, stored
from tiledthresh.methods import Manual
from tiledthresh.write import pyramid

pytestmark = pytest.mark.filterwarnings("ignore::tiledthresh.TiledThreshWarning")


def grown(values, threshold, by, dark=False, valid=True):
    exact = values.astype(object)
    seeds, loose = (
        (exact <= threshold, exact <= threshold + by) if dark else (exact > threshold, exact > threshold - by)
    )
    mask = ndimage.binary_propagation(seeds & valid, np.ones((3, 3)), loose & valid)
    return np.where(valid, mask, 255).astype("u1")


@given(cases(), st.floats(0, 1), st.floats(0, 1), st.booleans(), st.sampled_from([0, 4]))
def test_equals_whole_image_growth(case, first, second, dark, size):
    ordered = np.sort(case.values, axis=None).tolist()
    low, high = (ordered[int(share * (len(ordered) - 1))] for share in sorted([first, second]))
    threshold, side = (low, "dark") if dark else (high, "bright")
    options = {"hysteresis": high - low, "foreground": side, "min_size": size, "fill_holes": size}
    expected = cleaned(grown(case.values, threshold, high - low, dark, case.valid), size, size)
    np.testing.assert_array_equal(mask_of(case.chunked(), Manual(value=threshold), **options), expected)


@pytest.mark.parametrize("block", [4, 16, 64])
def test_a_run_grows_each_plane_from_its_own_threshold(block, tmp_path, monkeypatch):
    monkeypatch.setattr(pyramid, "CHUNK", 4)
    stack = np.stack([picture((20, 30), seed=seed) // (seed + 1) for seed in range(3)])
    valid = np.random.default_rng(0).random(stack.shape) < 0.9
    options = {"axes": "zyx", "per_plane": True, "params": {"fraction": 0.05}, "hysteresis": 9.5, "block": block}
    result = tt.run(np.ma.MaskedArray(stack, ~valid), tmp_path / "mask.zarr", "percentile", **options)
    expected = [grown(stack[z], each.thresholds[0], 9.5, valid=valid[z]) for z, each in enumerate(result.estimates)]
    np.testing.assert_array_equal(stored(tmp_path / "mask.zarr"), expected)


@pytest.mark.parametrize("values", ["semi", "means"])
def test_source_values_follow_the_growth_of_the_filtered_image(values):
    image, options = picture(), {"smooth": 3, "block": 32}
    seeds, loose = (mask_of(image, Manual(value=value), **options) == 1 for value in (180, 165))
    mask = ndimage.binary_propagation(seeds, np.ones((3, 3)), loose)
    assert seeds.sum() < mask.sum() < loose.sum()
    expected = image * mask if values == "semi" else np.where(mask, image[mask].mean(), image[~mask].mean())
    found = mask_of(image, Manual(value=180), hysteresis=15, values=values, **options)
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("block", [8, 64])
def test_one_seed_floods_a_spiral_through_every_block_with_a_warning(block, tmp_path, monkeypatch):
    monkeypatch.setattr(pyramid, "CHUNK", 8)
    coil = spiral((41, 41)).astype("u1")
    assert not mask_of(coil, Manual(value=1), hysteresis=1, block=block).any()
    coil[0, 0] = 2
    with pytest.warns(tt.TiledThreshWarning, match="flooded"):
        np.testing.assert_array_equal(mask_of(coil, Manual(value=1), hysteresis=1, block=block), coil > 0)
    result = tt.run(coil, tmp_path / "mask.zarr", Manual(value=1), hysteresis=1, block=block)
    assert ["flooded" in note for note in result.warnings] == [True]


def test_what_does_not_grow_is_not_counted_as_a_flood(tmp_path, monkeypatch):
    monkeypatch.setattr(pyramid, "CHUNK", 8)
    image = np.pad(spiral((41, 41)).astype("u1"), 2)
    image[0, 0] = 2
    result = tt.run(image, tmp_path / "mask.zarr", Manual(value=1), hysteresis=1, block=8)
    assert (result.pixels["foreground"], result.warnings) == (1, ())


@pytest.mark.parametrize(("method", "params"), [("sauvola", {}), ("band", {"low": 9}), ("otsu", {"classes": 3})])
def test_it_needs_one_threshold_unless_it_is_off(method, params):
    with pytest.raises(tt.UsageError, match="--hysteresis needs two classes and one threshold"):
        tt.threshold(picture(), method, params=params, hysteresis=3)
    off = mask_of(picture(), method, params=params, hysteresis=0)
    np.testing.assert_array_equal(off, mask_of(picture(), method, params=params))


@pytest.mark.parametrize("value", [-1, float("nan"), float("inf"), "far", True])
def test_it_is_a_distance(value):
    with pytest.raises(tt.UsageError, match="--hysteresis must be a number from 0 up"):
        tt.threshold(picture(), hysteresis=value)


def test_compare_grows_the_methods_with_one_threshold_and_repeats_each(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", image := picture())
    done = cli("compare", "in.npy", "page.html", "--hysteresis", 40, "--min-size", 3, "--json")
    shares = {each["method"]: each.get("foreground") for each in json.loads(done.stdout)["methods"]}
    assert shares["otsu"] > mask_of(image, min_size=3).mean()
    commands = re.findall("<code>(.*?)</code>", (tmp_path / "page.html").read_text())
    for method in ("otsu", "sauvola"):
        (command,) = (html.unescape(each) for each in commands if f"-m {method} " in each)
        assert cli(*shlex.split(command)[1:], "--overwrite").exit_code == 0
        assert stored("mask.zarr").mean() == pytest.approx(shares[method])
