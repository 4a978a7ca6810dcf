import json
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats
from skimage import data as samples

import tiledthresh as tt
from tests.helpers import mask_of, picture, stored
from tiledthresh.methods import Bradley, ChowKaneko, Halftone, Laplacian, Manual, Otsu, Percentile
from tiledthresh.methods.base import REGISTRY, build

PARAMS = {
    "manual": {"value": 100},
    "band": {"low": 100},
    "halftone": {"expand": False},
    "chow-kaneko": {"cell": 15},
}
BY_FORMULA = {"manual", "band", "bradley", "sauvola", "niblack", "nick", "halftone", "tissue"}
BY_FORMULA |= {"local-mean", "local-gaussian", "local-median", "bernsen"}
GLOBAL = [name for name, cls in REGISTRY.items() if cls.family != "local"]
FROM_HISTOGRAM = [name for name, cls in REGISTRY.items() if cls.family == "histogram" and name not in BY_FORMULA]


def trimmed_reach(pixels):
    kept = stats.trimboth(pixels.ravel(), 0.05)
    return kept.mean() + 2 * kept.std()


def run(image, name, tmp_path):
    result = tt.run(image, tmp_path / "mask.zarr", name, params=PARAMS.get(name), overwrite=True)
    json.dumps(result.to_dict(), allow_nan=False)
    return result, stored(tmp_path / "mask.zarr")


@pytest.mark.parametrize("name", REGISTRY)
def test_blank_images_succeed_with_a_warning(name, tmp_path):
    first = 1 if name == "tissue" else 0  # after its guess at the pixel size
    for constant in (np.full((20, 30), 7, "u1"), np.full((20, 30), -0.1)):
        result, mask = run(constant, name, tmp_path)
        assert "one value" in result.warnings[first]
        if name not in BY_FORMULA:
            assert result.estimates[0].thresholds == ()
            assert not mask.any()
    result, mask = run(np.full((20, 30), np.nan, "f4"), name, tmp_path)
    assert "no valid pixel" in result.warnings[first]
    assert result.pixels == {"valid": 0, "invalid": 600, "foreground": 0}
    assert (mask == 255).all()


@pytest.mark.parametrize("name", [*(name for name in GLOBAL if name not in BY_FORMULA), "chow-kaneko"])
@pytest.mark.parametrize(
    "pair", [np.array([0, 1], "u1"), np.array([10, 60000], "u2"), np.array([-2.5, 1e-3], "f4")], ids=str
)
def test_two_values_are_told_apart(name, pair):
    truth = np.zeros((30, 30), int)
    truth[5:20, 8:21] = 1
    if name in ("kittler", "cho") or (name in ("valley", "intermodes") and pair[1] == 1):  # no level between 0 and 1
        with pytest.raises(tt.NoThresholdError, match=r"two levels|single mode"):
            mask_of(pair[truth], name)
    else:
        np.testing.assert_array_equal(mask_of(pair[truth], name), truth)


@pytest.mark.parametrize("name", REGISTRY)
def test_negative_sparse_and_float_images(name, tmp_path):
    base = picture((60, 70))
    noise = np.random.default_rng(0).random(base.shape)
    for image in (
        base.astype("i2") - 300,
        base.astype("u2") * 16,
        (base + noise - 400) * 1e-9,
        (base + noise) * 1e30,
    ):
        result, mask = run(image, name, tmp_path)
        assert set(np.unique(mask)) <= {0, 1}
        if name in GLOBAL and name not in BY_FORMULA:
            (threshold,) = result.estimates[0].thresholds
            if name == "robust-background":  # it takes both classes for one ground
                assert threshold == pytest.approx(trimmed_reach(image), abs=1e-3 * np.ptp(image))
            else:
                assert np.percentile(image, 10) < threshold < np.percentile(image, 99)
            np.testing.assert_array_equal(mask, image > threshold)


@pytest.mark.parametrize("name", FROM_HISTOGRAM)
def test_a_trillion_pixels_with_thin_tails(name):
    levels = np.arange(65536)
    counts = (
        1e12 * (0.6 * stats.norm.pdf(levels, 20000, 2500) + 0.4 * stats.norm.pdf(levels, 42000, 3000))
    ).round() + 1
    found = tt.estimate(tt.Histogram.from_counts(counts), name)
    if name == "yen":  # by its definition an even tail wins, however thin
        n, squares = (np.cumsum(counts.astype(int).astype(object) ** power) for power in (1, 2))
        scores = [
            Fraction((a * (n[-1] - a)) ** 2, b * (squares[-1] - b)) for a, b in zip(n[:-1], squares[:-1], strict=True)
        ]
        assert found.thresholds == (scores.index(max(scores)),)
    elif name == "robust-background":
        quantiles = np.searchsorted(counts.cumsum(), (np.arange(10000) + 0.5) / 10000 * counts.sum())
        assert found.thresholds[0] == pytest.approx(trimmed_reach(quantiles), abs=2)
    else:
        assert 20000 < found.thresholds[0] < 42000
    assert np.isfinite([found.separability, *found.means, *found.sigmas]).all()


@pytest.mark.parametrize(
    ("name", "answer"), [("otsu", 102), ("yen", 146), ("entropy", 140), ("kittler", 65), ("valley", 85)]
)
def test_scale_and_a_thin_tail_do_not_move_the_threshold(name, answer):
    counts = np.bincount(samples.camera().ravel()) * 4_000_000
    assert tt.estimate(
        tt.Histogram.from_counts([*counts, 1, 0, 1]), build(name, {"bins": 259} if name == "valley" else {})
    ).thresholds == (answer,)


@pytest.mark.parametrize("name", ["valley", "kittler"])
def test_a_single_mode_is_an_error(name):
    with pytest.raises(tt.NoThresholdError, match="single mode"):
        tt.estimate(tt.Histogram.from_counts((1e9 * stats.norm.pdf(np.arange(256), 128, 30)).round()), name)


def test_extreme_floats():
    for low, high in ((-1.7e308, 1.7e308), (5e-324, 1e-323), (1.0, np.nextafter(1.0, 2))):
        for name in ("otsu", "mean", "isodata", "yen"):
            assert mask_of(np.array([[low, high, low]]), name).tolist() == [[0, 1, 0]]


def test_labels_run_upward_or_from_the_dark_end():
    image = np.array([[1, 50, 99]], "u1")
    assert mask_of(image, Otsu(classes=3)).tolist() == [[0, 1, 2]]
    assert mask_of(image, Otsu(classes=3), foreground="dark").tolist() == [[2, 1, 0]]


def test_bradleys_default_window():
    for width, window in ((10, 3), (130, 17), (3000, 255)):
        image = picture((12, width))
        np.testing.assert_array_equal(mask_of(image, "bradley"), mask_of(image, Bradley(window=window)))


@pytest.mark.parametrize("base", ["valley", "kittler", "isodata", Percentile(fraction=0.25)], ids=str)
def test_chow_kaneko_takes_any_base(base):
    image = picture((120, 120))
    mask = mask_of(image, ChowKaneko(cell=60, base=base, interpolate=False), block=50)
    for cell in (np.s_[:60, :60], np.s_[60:, :60], np.s_[60:, 60:]):
        np.testing.assert_array_equal(mask[cell], mask_of(image[cell], base))


def test_chow_kaneko_follows_uneven_light_and_says_when_it_cannot(tmp_path):
    truth = picture((200, 400)) > 120
    image = truth * 50.0 + np.linspace(0, 100, 400) + np.random.default_rng(0).normal(0, 3, truth.shape)
    assert (mask_of(image, ChowKaneko(cell=25)) == truth).mean() > 0.95 > 0.8 > (mask_of(image) == truth).mean()
    ramp = np.tile(np.arange(200, dtype="u1"), (40, 1))
    result, mask = run(ramp, "chow-kaneko", tmp_path)
    assert "no cell is bimodal" in " ".join(result.warnings)
    np.testing.assert_array_equal(mask, ramp > 99)


def test_a_base_takes_its_own_parameters():
    assert build("laplacian", {"base": "otsu", "base.classes": "3"}) == Laplacian(base=Otsu(classes=3))
    assert len(tt.estimate(picture(), Laplacian(base=Otsu(classes=3))).thresholds) == 2


@pytest.mark.parametrize(
    ("image", "top"),
    [
        (np.arange(256, dtype="u1"), 255),
        (np.arange(0, 4096, 15, dtype="u2"), 4095),
        (np.linspace(0.2, 0.8, 50), 1),
    ],
)
def test_a_halftones_share_is_the_brightness(image, top):
    cells = mask_of(image[None], Halftone()).reshape(8, -1, 8).transpose(1, 0, 2)
    np.testing.assert_allclose(cells.mean(axis=(1, 2)), image / top, atol=0.5 / 64 + 1e-9)
    middle = cells[len(cells) // 2]
    assert not middle[2:6, 2:6].any()
    assert middle[::7, ::7].all()


def test_semi_and_means():
    image = np.array([[0, 10, 20, 100, 110]], "u2")
    semi = mask_of(image, values="semi")
    assert (semi.tolist(), semi.dtype) == ([[0, 0, 0, 100, 110]], np.uint16)
    assert mask_of(image, values="means").tolist() == [[10, 10, 10, 105, 105]]
    np.testing.assert_array_equal(mask_of(image, values="semi", nodata=0, foreground="dark"), [[np.nan, 10, 20, 0, 0]])
    np.testing.assert_array_equal(
        mask_of(image, Bradley(window=3, percent=0), values="means", nodata=0), [[np.nan, 15, 15, 105, 105]]
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Bradley(window=4), "odd"),
        (lambda: Bradley(window=4097), "at most 4095"),
        (lambda: Bradley(window=3.5), "whole number"),
        (lambda: Manual(value=float("nan")), "finite"),
        (lambda: Otsu(classes=33), "at most 32"),
        (lambda: ChowKaneko(base="bradley"), "histogram"),
        (lambda: ChowKaneko(base=Otsu(classes=3)), "two classes"),
        (lambda: ChowKaneko(interpolate="perhaps"), "true or false"),
        (lambda: build("manual"), "needs its parameter 'value'"),
        (lambda: build("band", {"low": 5, "high": 1}), "above high"),
        (lambda: tt.estimate(tt.Histogram.from_counts([1, 2]), "kohler"), "needs the image"),
    ],
)
def test_wrong_parameters(make, message):
    with pytest.raises(tt.UsageError, match=message):
        make()


def test_every_class_has_an_example():
    assert all(">>>" in cls.__doc__ for cls in REGISTRY.values())
