"""The `document` preset and its method, `ink`."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage

import tiledthresh as tt
from benchmarks.quality import pages
from benchmarks.quality.common import Counts, run
from tests.helpers import Case, mask_of
from tests.methods.references.whole_image import expected_mask

SHAPE = (200, 300)


def paper(grain, blur=1.5, shape=SHAPE):
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), blur)
    return 180 + grain * noise / noise.std()


def writing(shape=SHAPE):
    """Rows of crosses, in strokes 4 pixels wide."""
    y, x = np.indices(shape)
    inside = (y % 50 > 14) & (y % 50 < 40) & (x % 40 > 9) & (x % 40 < 34)
    return inside & ((y % 50 // 4 == 6) | (x % 40 // 4 == 5))


def scan(levels):
    return levels.round().clip(0, 255).astype("u1")


def f_measure(page, ink, **options):
    return Counts.of(mask_of(page, preset="document", **options), ink).f_measure


@settings(max_examples=15)
@given(
    dtype=st.sampled_from(["u1", "i2", "f4"]),
    dark=st.booleans(),
    window=st.sampled_from([7, 15]),
    share=st.sampled_from([1, 0.9]),
    chunks=st.tuples(st.integers(15, 70), st.integers(20, 90)),
)
def test_faded_writing_equals_the_whole_image_version(dtype, dark, window, share, chunks):
    shape = (70, 90)
    page = scan(paper(2, shape=shape) - writing(shape) * np.linspace(150, 10, shape[1]))
    values, valid = (page if dark else ~page).astype(dtype), np.random.default_rng(1).random(shape) < share
    params, side = {"window": window, "k": 0.5}, "dark" if dark else "bright"
    expected = expected_mask("ink", values, valid, dark, params)
    assert (expected == 1).sum() > 300
    found = mask_of(Case(values, valid, chunks).chunked(), "ink", params=params, foreground=side)
    np.testing.assert_array_equal(found, expected)


def test_a_run_in_small_blocks_stores_the_same_mask():
    page = scan(paper(8) - 80 * writing())
    options = {"preset": "document", "params": {"window": 15}}
    np.testing.assert_array_equal(run(page, block=64, **options).mask, mask_of(page, **options))


@pytest.mark.parametrize(("grain", "blur"), [(0, 1), (0.4, 0), (12, 0), (12, 1), (12, 4)])
@pytest.mark.parametrize("scale", [np.uint8(1), np.uint16(257), np.float32(1 / 255)])
def test_a_blank_page_gives_an_empty_mask(grain, blur, scale):
    assert not mask_of(scan(paper(grain, blur)) * scale, preset="document").any()


def test_grain_that_is_clipped_at_white_is_not_ink():
    assert not mask_of(scan(paper(6, 1) + 73), preset="document").any()


def test_a_blank_page_warns_and_a_written_one_does_not():
    assert "taken for blank" in " ".join(run(scan(paper(10, 0)), preset="document").warnings)
    assert "barely stand out" in " ".join(run(scan(paper(10) - 35 * writing()), preset="document").warnings)
    assert not run(scan(paper(5) - 90 * writing()), preset="document").warnings


@pytest.mark.parametrize("params", [{}, {"window": 31}, {"k": 0.5}])
def test_writing_on_textured_paper(params):
    assert f_measure(scan(paper(10) - 90 * writing()), writing(), params=params) > 95


def test_one_mark_on_a_large_textured_page():
    ink = np.pad(writing((50, 40)), 300)
    assert f_measure(scan(paper(10, shape=ink.shape) - 110 * ink), ink) > 90


def test_a_narrow_dark_margin_is_not_ink():
    page = scan(paper(3) - 90 * writing())
    page[:, :6] = page[:8] = 20
    assert f_measure(page, writing()) > 99


def test_print_so_dense_that_most_pixels_are_edges():
    y, x = np.indices(SHAPE)
    ink = (x % 5 < 2) & (y % 14 < 10)
    assert f_measure(scan(paper(2) - 120 * ink), ink) > 95


def test_the_targets_on_scanned_pages(data):
    assert [row for row in pages.scans(data) if not row.met] == []


def test_real_textured_paper_is_blank(data):
    page = np.asarray(Image.open(data / "truth/pages/DIBCO2011_P06.png"))
    assert not tt.threshold(page[860:], preset="document").compute().any()
