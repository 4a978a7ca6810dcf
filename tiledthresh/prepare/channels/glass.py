"""Finding the colour of a brightfield slide's bare glass in a sample of its pixels, at any bit depth."""

from typing import NamedTuple

import numpy as np

from tiledthresh.block import Array

_MOST = 2**19  # pixels of the sample that are looked at
_LEVELS = 200  # of brightness, in which peaks are sought
FLUORESCENCE = (
    "the image is mostly dark and shows no glass, so it looks like fluorescence and not like a brightfield slide; "
    "use --preset nuclei, with --channel for the nuclear stain"
)


class Glass(NamedTuple):
    """The light that passes where there is no tissue."""

    colour: tuple[float, ...]  # red, green and blue, in the image's values
    is_in_view: bool  # if it is not, the colour is that of the brightest pixels
    looks_fluorescent: bool


def find_glass(sample: Array) -> Glass:
    """Return the glass of a sample that has at least one pixel, on the axes band, pixel."""
    pixels = sample[:, :: sample.shape[1] // _MOST | 1].astype(np.float64)
    strongest = pixels.max(0)
    white = float(np.quantile(strongest, 0.999))
    if white <= 0:
        return Glass((1, 1, 1), is_in_view=False, looks_fluorescent=True)
    lit = _select(pixels, strongest > white / 4) / white
    peak = _glass(lit)
    weakest = pixels.min(0)[strongest > 0]  # pure black may be padding
    fluorescent = np.mean(weakest < white / 4) > 0.75 and peak.size < lit.shape[1] / 5
    return Glass(tuple((peak.colour * white).tolist()), is_in_view=peak.size > 0, looks_fluorescent=bool(fluorescent))


class Peak(NamedTuple):
    """A common colour in the sample."""

    colour: Array
    size: int  # the number of pixels that are about as bright
    above: int = 0  # and of those that are brighter than noise explains, as none is than glass


def _select(pixels: Array, chosen: Array) -> Array:
    """Return the chosen pixels. Plain indexing would interleave the bands, which makes later sums ten times slower."""
    return pixels.compress(chosen, axis=1)


def _glass(lit: Array) -> Peak:
    """Return the brightest common colour that is nearly grey, or white if there is none. White is 1 in `lit`."""
    red, green, blue = lit
    pale = lit.min(0) > 0.7 * lit.max(0)
    clear = pale & (green > 0.97 * np.minimum(red, blue))  # pink is tissue's colour
    if clear.mean() < 0.2 < pale.mean():
        pink = _brightest_peak(_select(lit, pale))
        if pink.size > lit.shape[1] / 5 and pink.above < pink.size / 20:  # but tissue is never so even
            return pink
    if clear.mean() < 0.01:
        return Peak(np.ones(3), 0)
    scanned = _select(lit, clear & (lit.min(0) < 1))  # scanners pad with pure white, which may also be the glass
    if scanned.size:
        peak = _brightest_peak(scanned)
        if peak.size > max(scanned.shape[1] / 2, lit.shape[1] / 20) and peak.above < peak.size / 10:
            return peak
    peak = _brightest_peak(_select(lit, clear))
    if peak.above > peak.size / 10:  # that peak is pale tissue, so its clefts must do
        return Peak(np.quantile(_select(lit, clear), 0.99, axis=1), 0)
    return peak


def _brightest_peak(pixels: Array) -> Peak:
    """Return the brightest peak of the histogram among those at least a quarter as high as the highest."""
    levels = np.clip(pixels.mean(0) * _LEVELS, 0, _LEVELS).astype(int)
    counts = np.convolve(np.bincount(levels, minlength=_LEVELS + 1), np.ones(5, int), "same")
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(counts, 4), 9).max(1)
    level = np.flatnonzero((counts == nearby) & (4 * counts >= counts.max()))[-1]
    own = pixels[:, abs(levels - level) <= 2]
    noise = np.std(own[0] - own[2]) / 6**0.5  # in the mean of three bands, if theirs is independent
    brighter = (pixels.mean(0) > 1.03 * own.mean() + 2 * noise) & (pixels.min(0) < 1)
    return Peak(np.median(own, axis=1), own.shape[1], int(brighter.sum()))
