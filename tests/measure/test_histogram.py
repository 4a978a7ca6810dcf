import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import tiledthresh as tt
from tests.helpers import cases, picture
from tests.methods.references.whole_image import binned
from tiledthresh.measure import merging


@given(cases())
def test_counts_follow_the_definition(case):
    histogram = tt.histogram(case.chunked())
    assert (histogram.total, histogram.invalid) == (case.valid.sum(), (~case.valid).sum())
    if np.unique(case.values[case.valid]).size > 1:
        levels, edge, _ = binned(case.values, case.valid)
        np.testing.assert_array_equal(histogram.counts, np.bincount(levels[case.valid]))
        assert float(histogram.edges[0]) == float(edge(0))


@given(arrays.arrays(st.sampled_from(["f4", "f8", "i8", "u8", "i4"]), st.integers(1, 12)), st.randoms())
def test_merging_is_exact_in_any_order(values, random):
    valid = np.isfinite(values)
    parts = [tt.Histogram.of(values[i : i + 1], valid[i : i + 1]) for i in range(values.size)]
    random.shuffle(parts)
    assert sum(parts) == tt.Histogram.of(values, valid)


def test_more_than_2_to_the_32_pixels():
    small = tt.histogram(picture())
    large = small
    for _ in range(26):
        large = large + large
    assert large.total == small.total * 2**26 > 2**39
    assert large.counts.max() > 2**32
    assert tt.estimate(large).thresholds == tt.estimate(small).thresholds


def test_an_image_of_more_than_2_to_the_32_pixels():
    """Counted in 32 bits, the bright class would shrink to a sliver and the threshold would move to 0."""
    row = np.full(2**16, 200, "u1")
    row[:8], row[8:16] = 0, 100
    found = tt.estimate(np.broadcast_to(row, (2**16 + 17, 2**16)))
    assert found.histogram.counts[[0, 100, 200]].tolist() == [8 * 65553, 8 * 65553, 65520 * 65553]
    assert found.histogram.counts[200] > 2**32
    assert found.thresholds == (100,)


@pytest.mark.parametrize(
    "image", [picture(), picture(dtype="f4") / 7, picture(dtype="u8") << 55, np.full((2, 2), np.nan)]
)
def test_saves_and_loads(image, tmp_path):
    histogram = tt.histogram(image)
    histogram.save(tmp_path / "saved.json")
    assert tt.Histogram.load(tmp_path / "saved.json") == histogram
    assert merging.loads(merging.dumps({(0, 0, 0): (histogram, None, [1])})) == {(0, 0, 0): (histogram, None, [1])}


def test_format_1_loads_and_others_are_refused(tmp_path):
    path = tmp_path / "saved.json"
    record = {
        "tiledthresh": "histogram",
        "format": 1,
        "counts": [2, 0, 5],
        "first": 4,
        "exponent": 0,
        "integer": True,
        "minimum": 4,
        "maximum": 6,
        "invalid": 0,
    }
    path.write_text(json.dumps(record))
    assert tt.Histogram.load(path) == tt.Histogram.from_counts([2, 0, 5], first=4)
    for text, message in (
        (json.dumps(record | {"format": 2}), "newer"),
        (json.dumps(record | {"counts": [1]}), "range"),
        ("[1]", "not a saved"),
        ("{", "cannot load"),
    ):
        path.write_text(text)
        with pytest.raises(tt.InputError, match=message):
            tt.Histogram.load(path)


@pytest.mark.parametrize("name", ["otsu", "kohler", "laplacian"])
@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_a_cohort_shares_one_threshold(name, dtype):
    first, second = picture(dtype=dtype), picture(dtype=dtype, seed=1) // 2
    apart = np.ma.concatenate([first, np.ma.masked_all((1, 130), dtype), second])
    assert tt.estimate([first, second], name).thresholds == tt.estimate(apart, name).thresholds


@pytest.mark.parametrize("share", [0.001, 0.4])
@pytest.mark.parametrize("outlier", [-3.4e38, 3.4e38])
def test_outliers_that_squeeze_the_bins_are_named(share, outlier):
    image = picture(dtype="f4")
    assert not tt.estimate(image).warnings
    image.flat[: int(share * image.size)] = outlier
    (note,) = (note for note in tt.estimate(image).warnings if "squeeze" in note)
    assert f"{outlier:g}" in note
    assert not tt.estimate(image, nodata=note.rpartition("--nodata ")[2]).warnings


def test_an_undeclared_collar_is_named():
    image = picture()
    image[:, :40] = 0
    assert "--nodata 0" in tt.estimate(image).warnings[0]
    assert not tt.estimate(image, nodata=0).warnings
    assert "--nodata" not in str(tt.estimate(image, flatten=15, foreground="dark").warnings)  # 255 is not the file's
