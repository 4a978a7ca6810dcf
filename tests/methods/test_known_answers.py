import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from skimage import data as samples
from skimage import filters

import tiledthresh as tt
from tests.helpers import mask_of
from tests.methods.references import whole_image as references
from tiledthresh.methods import Bradley, Kittler, KMeans, Mixture, Otsu, Percentile

IMAGES = [samples.camera(), samples.coins(), samples.page(), samples.text()]
ANSWERS = [
    ("otsu", [102, 107, 157, 109]),
    (Otsu(classes=3), [(87, 176), (77, 139), (114, 186), (90, 129)]),
    ("isodata", [103.068, 107.450, 158.255, 110.097]),
    (Percentile(fraction=0.3), [192, 127, 217, 142]),
    ("valley", [85, 143, 191, 69]),
    ("entropy", [140, 123, 121, 94]),
    ("kittler", [65, 100, 206, 101]),
    ("watanabe", [152, 163, 122, 139]),
    ("busyness", [38, 97, 207, 83]),
    ("kohler", [94, 112, 109, 74]),
]


def gaussians(*parts, pixels=10**8):
    density = sum(share * stats.norm.pdf(np.arange(256), mean, sigma) for share, mean, sigma in parts)
    return tt.Histogram.from_counts((pixels * density).round())


@pytest.mark.parametrize(("method", "answers"), ANSWERS, ids=str)
def test_sample_images(method, answers):
    for image, answer in zip(IMAGES, answers, strict=True):
        assert tt.estimate(image, method, block=128).thresholds == pytest.approx(np.atleast_1d(answer), abs=5e-4)


def test_bradley_on_sample_images():
    assert [mask_of(image, Bradley(window=51), block=100).sum() for image in IMAGES] == [
        209_854,
        57_340,
        64_017,
        68_604,
    ]


@pytest.mark.parametrize("name", ["li", "yen", "triangle", "mean"])
def test_agrees_with_scikit_image(name):
    for image in IMAGES:
        assert tt.estimate(image, name).thresholds[0] == pytest.approx(
            getattr(filters, f"threshold_{name}")(image), abs=1e-4
        )


@pytest.mark.parametrize("name", ["sauvola", "niblack"])
@pytest.mark.parametrize("dtype", ["u1", "u2", "f8"])
def test_windows_agree_with_scikit_image_away_from_the_edge(name, dtype):
    image = (samples.page() * {"u1": 1, "u2": 257.0, "f8": 1 / 255}[dtype]).astype(dtype)
    threshold = getattr(filters, f"threshold_{name}")(image)
    clear = ~np.isclose(image, threshold, rtol=1e-7)[7:-7, 7:-7]
    assert (mask_of(image, name) == (image > threshold))[7:-7, 7:-7][clear].all()


@pytest.mark.parametrize(
    "name",
    ["otsu", "valley", "entropy", "yen", "triangle", "kittler", "cho", "mixture", "watanabe", "kohler"],
)
def test_sparse_and_float_copies_give_the_same_mask(name):
    for image in IMAGES:
        for copy in (image.astype("u2") * 16 + 32768, image.astype("u2") * 257, image.astype("f4") / 255):
            if name != "kohler" or copy.dtype.kind == "u":
                np.testing.assert_array_equal(mask_of(copy, name), mask_of(image, name))


@pytest.mark.parametrize(
    ("parts", "boundary", "kittler"),
    [
        ([(0.5, 90, 20), (0.5, 150, 20)], 120.0, {119, 120}),  # mirror images about level 120, so a tie
        ([(0.8, 90, 15), (0.2, 150, 25)], 123.3, {129}),
        ([(0.9, 80, 10), (0.1, 130, 30)], 106.8, {110}),
        ([(0.3, 60, 10), (0.7, 120, 25)], 77.4, {79}),
    ],
)
def test_gaussian_mixtures(parts, boundary, kittler):
    histogram = gaussians(*parts)
    assert tt.estimate(histogram, "kittler").thresholds[0] in kittler
    assert tt.estimate(histogram, "cho").thresholds[0] == pytest.approx(boundary, abs=2)
    fitted = tt.estimate(histogram, "mixture")
    assert fitted.thresholds[0] == pytest.approx(boundary, abs=0.1)
    assert fitted.converged
    np.testing.assert_allclose([fitted.weights, fitted.means, fitted.sigmas], np.transpose(parts), rtol=1e-3)


def test_the_plain_minimum_of_kittlers_criterion_lies_in_a_tail():
    assert abs(tt.estimate(gaussians((0.5, 90, 20), (0.5, 150, 20)), Kittler(search="global")).thresholds[0] - 120) > 90


def test_three_gaussians():
    histogram = gaussians((1 / 3, 40, 8), (1 / 3, 120, 8), (1 / 3, 200, 8))
    for method in (Mixture(classes=3), Kittler(classes=3), KMeans(classes=3), Otsu(classes=3)):
        assert tt.estimate(histogram, method).thresholds == pytest.approx((80, 160), abs=1.01)


@pytest.mark.parametrize("name", ["otsu", "kittler"])
@given(counts=st.lists(st.integers(0, 6), min_size=4, max_size=13), classes=st.integers(2, 5))
def test_several_classes_equal_brute_force(name, counts, classes):
    counts = [1, *counts, 1]
    params = {"classes": classes} | ({"search": "global"} if name == "kittler" else {})
    expected = getattr(references, name)(np.repeat(np.arange(len(counts)), counts), False, **params)
    if expected is None:
        with pytest.raises(tt.NoThresholdError):
            tt.estimate(tt.Histogram.from_counts(counts), name, params=params)
    else:
        assert tt.estimate(tt.Histogram.from_counts(counts), name, params=params).thresholds == expected


def test_two_classes_equal_the_two_class_method():
    from tiledthresh.methods.class_variance import otsu_cuts
    from tiledthresh.methods.levels import Levels

    for image in IMAGES:
        histogram = tt.histogram(image)
        assert otsu_cuts(Levels.of(histogram), 2)[0] + histogram.first == tt.estimate(histogram, "otsu").thresholds[0]
        assert (
            Kittler()._coarse_edges(Levels.of(histogram))[1] - 1 + histogram.first
            == tt.estimate(histogram, Kittler(search="global")).thresholds[0]
        )
        assert tt.estimate(histogram, KMeans(classes=2)).thresholds == tt.estimate(histogram, "isodata").thresholds


def test_kittler_finds_each_level_among_many():
    levels = np.arange(6000)
    density = sum(stats.norm.pdf(levels, mean, 300) for mean in (1003, 3001, 5007))
    found = tt.estimate(tt.Histogram.from_counts((1e9 * density).round()), Kittler(classes=3)).thresholds
    assert found == pytest.approx((2002, 4004), abs=3)


def test_evidence():
    image = samples.coins()
    found = tt.estimate(image)
    parts = image[image <= 107], image[image > 107]
    assert found.weights == pytest.approx([part.size / image.size for part in parts])
    assert found.means == pytest.approx([part.mean() for part in parts])
    assert found.sigmas == pytest.approx([part.std() for part in parts])
    assert found.separability == pytest.approx(
        1 - sum(part.size * part.var() for part in parts) / image.size / image.var()
    )
    assert (found.curve[0][found.curve[1].argmax()], found.curve[1].max()) == pytest.approx((107, found.separability))
    assert found.converged is None
    assert tt.estimate(image, "isodata").converged is True


def test_the_slide_and_the_scene(data, tmp_path):
    slide, scene = data / "wsi/CMU-1-Small-Region.svs", data / "geo/RGB.byte.tif"
    result = tt.run(slide, tmp_path / "otsu.zarr", foreground="dark")
    assert (result.estimates[0].thresholds, result.pixels["foreground"]) == ((172,), 1_851_701)
    assert tt.run(slide, tmp_path / "bradley.zarr", Bradley(window=51)).pixels["foreground"] == 5_647_930
    result = tt.estimate_all(scene)
    assert (result.estimates[0].thresholds, result.pixels["invalid"]) == ((124,), 184_823)
    assert tt.estimate(scene, nodata="none").thresholds == (109,)
