"""What `split` and a plausible range do where a global method goes wrong. Their definitions are in `references`."""

import numpy as np
import pytest

import tiledthresh as tt
from tests.helpers import mask_of
from tiledthresh.methods import ChowKaneko, Split

DARK = {"foreground": "dark"}
RANGE = {"low": -22, "high": -14}


def land(seed=0):
    """Forest at -7 and a field at -11."""
    values = np.random.default_rng(seed).normal(-7, 0.5, (200, 200)).astype("f4")
    values[:, 110:] -= 4
    return values


def with_pond():
    values, pond = land(), np.zeros((200, 200), bool)
    pond[30:52, 30:52] = True
    values[pond] -= 15
    return values, pond


@pytest.mark.parametrize("method", [Split(cell=20, **RANGE), Split(cell=20, gap=6), ChowKaneko(cell=20, **RANGE)])
def test_a_pond_of_one_percent_is_found(method):
    values, pond = with_pond()
    assert (mask_of(values, "otsu", **DARK) != pond).mean() > 0.3
    if isinstance(method, ChowKaneko):  # Otsu's threshold in a cell hugs its lower class
        assert (mask_of(values, method, **DARK) != pond).mean() < 0.005
    else:
        np.testing.assert_array_equal(mask_of(values, method, **DARK), pond)


@pytest.mark.parametrize("kind", [Split, ChowKaneko])
@pytest.mark.parametrize(("fallback", "words"), [(-16, "the fallback -16 is used"), (None, "the bound -14 is used")])
def test_a_dry_scene_reports_its_fallback(kind, fallback, words, tmp_path):
    result = tt.run(land(), tmp_path / "mask.zarr", kind(cell=20, fallback=fallback, **RANGE), **DARK)
    assert result.pixels["foreground"] == 0
    assert f"no cell is bimodal with a threshold from -22 to -14, so {words}" in result.warnings[0]


def test_the_fallback_names_the_cells_outside_the_range():
    (note,) = tt.estimate(land(), Split(cell=20, fallback=-16, **RANGE), **DARK).warnings
    assert "10 would count outside that range, around -9" in note


def test_without_parameters_noise_is_doubted():
    noise = np.random.default_rng(0).normal(size=(200, 200))
    found = tt.estimate(noise, "split")
    assert found.thresholds == tt.estimate(noise, "otsu").thresholds
    assert "no cell is bimodal" in found.warnings[0]
    assert "two classes" in found.warnings[1]


def test_a_bound_and_a_lack_of_cells_are_reported():
    values, _ = with_pond()
    found = tt.estimate(values, Split(cell=20, low=-15, high=-14), **DARK)
    assert found.thresholds == (-15,)
    assert "lower bound -15 is used" in found.warnings[0]
    assert "only 4 of about 100 cells" in found.warnings[1]


def test_planes_and_sources_of_any_type_pool():
    wet, dry, method = with_pond()[0], land(1), Split(cell=20, gap=6, fallback=-30)
    together = tt.estimate(np.hstack([wet, dry]), method, **DARK).thresholds
    assert together[0] == pytest.approx(-15.4, abs=0.1)
    assert tt.estimate([dry.astype("f8"), wet], method, **DARK).thresholds == together
    stack = np.stack([wet, dry])
    assert tt.estimate(stack, method, axes="zyx", **DARK).thresholds == together
    assert tt.estimate_all(stack, method, axes="zyx", per_plane=True, **DARK).estimates[1].thresholds == (-30,)


def test_a_sliver_does_not_count():
    values = np.ma.MaskedArray(land())
    values[:20, :20] = np.ma.masked
    values[0, :2] = -22, -8
    assert tt.estimate(values, Split(cell=20, gap=6, fallback=-30), **DARK).thresholds == (-30,)


@pytest.mark.parametrize("kind", [Split, ChowKaneko])
def test_a_range_must_be_in_order(kind):
    with pytest.raises(tt.UsageError, match=r"low \(2\) is above high \(1\)"):
        kind(low=2, high=1)
