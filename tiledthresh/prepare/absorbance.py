"""`--channel absorbance`: the share of light that a brightfield slide loses, against its own glass."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels import slide
from tiledthresh.prepare.channels import Colour, Fit, Fitted, interleaved

_MOST = 2**19  # pixels of the sample that are looked at
_LEVELS = 200  # of brightness, in which peaks are sought
_FLUORESCENCE = (
    "the image is mostly dark and shows no glass, so it looks like fluorescence and not like a brightfield slide; "
    "use --preset nuclei, with --channel for the nuclear stain"
)


@dataclass(frozen=True)
class Absorbance(Fitted, Colour):
    """0 on glass and 1 where no light passes; negative where the colour is not that of a common stain."""

    glass: tuple[float, ...] = (1, 1, 1)
    limits = (-1, 1)

    def dtype(self, stored: np.dtype[Any]) -> np.dtype[Any]:
        return np.dtype(np.float32)

    def fit(self, sample: Array) -> Fit:
        pixels = sample[:, :: sample.shape[1] // _MOST | 1].astype(np.float64)
        if not pixels.size:
            return Fit(self)
        white = float(np.quantile(pixels.max(0), 0.999))
        if white <= 0:
            return Fit(self, (_FLUORESCENCE,))
        lit = pixels[:, pixels.max(0) > white / 4] / white
        glass = _glass(lit)
        channel = Absorbance(self.name, self.bands, tuple((glass.colour * white).tolist()))
        weakest = pixels.min(0)[pixels.max(0) > 0]  # pure black may be padding
        fluorescent = np.mean(weakest < white / 4) > 0.75 and glass.size < lit.shape[1] / 5
        return Fit(channel, (_FLUORESCENCE,) if fluorescent else ())

    def write(self, values: Array, out: Array, at: tuple[slice, slice]) -> None:
        scales = slide.STEPS / np.array(self.glass)
        slide.absorbance(interleaved(values), scales, slide.DENSITIES, out, at[0].start, at[1].start)
        if values.dtype.kind == "f":
            out[at][~np.isfinite(values).all(0)] = np.nan


class Peak(NamedTuple):
    colour: Array
    size: int  # the number of pixels that are about as bright


def _glass(lit: Array) -> Peak:
    """The brightest common colour that is nearly grey; white if there is none. `lit` is scaled so that white is 1."""
    red, green, blue = lit
    clear = (lit.min(0) > 0.7 * lit.max(0)) & (green > 0.97 * np.minimum(red, blue))  # tinted, but never pink
    if clear.mean() < 0.01:
        return Peak(np.ones(3), 0)
    scanned = lit[:, clear & (lit.min(0) < 1)]  # scanners pad with pure white, which may also be the glass
    if scanned.size:
        peak = _brightest_peak(scanned)
        if peak.size > max(scanned.shape[1] / 2, lit.shape[1] / 20):
            return peak
    peak = _brightest_peak(lit[:, clear])
    if np.sum(scanned.mean(0) > 1.04 * peak.colour.mean()) > peak.size / 5:  # that peak is pale tissue
        return Peak(np.quantile(scanned, 0.99, axis=1), 0)
    return peak


def _brightest_peak(pixels: Array) -> Peak:
    """Among those at least a quarter as high as the highest."""
    levels = np.clip(pixels.mean(0) * _LEVELS, 0, _LEVELS).astype(int)
    counts = np.convolve(np.bincount(levels, minlength=_LEVELS + 1), np.ones(5, int), "same")
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(counts, 4), 9).max(1)
    level = np.flatnonzero((counts == nearby) & (4 * counts >= counts.max()))[-1]
    return Peak(np.median(pixels[:, abs(levels - level) <= 2], axis=1), int(counts[level]))
