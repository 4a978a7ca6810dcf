"""Measures the heights of the objects' edges, for the method `outline`.

A pixel is on an edge if the step there is steeper than uneven lighting would make it, and more than noise can explain.
It then votes for the height of that edge, which is the range of the values within NEAR pixels. The votes of all
blocks add up to histograms, which outline.py reads.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from tiledthresh.block import Array, Section
from tiledthresh.measure.histogram import Histogram
from tiledthresh.measure.merging import storable_as
from tiledthresh.measure.windows import background, extreme, window_means

# Radii and lags are in pixels.
SPECK = 2  # the radius of hot pixels, once smoothed, and of spots of chromatin
STEP = 2  # the radius in which a sharp edge makes most of its rise
NEAR = 7  # the radius that holds an edge's foot and its top
BLUR = 4  # the radius that averages noise away and leaves objects
AROUND = 24  # the radius in which noise is measured
FINE, COARSE = 3, 12  # the lags at which noise and objects show; noise that was smoothed by 3 is white from 3 on
SLOPE = 0.4  # an edge makes over this share of its whole rise within STEP; an even slope makes 0.29
LIKELY = 0.5  # the ratio of structure to noise above which a pixel may vote; white noise has 0.25
CERTAIN = 0.85  # the ratio above which there must be objects; white noise has 0.65 at most
VOTES = (0.5, 1.5, 2.5, 3.5)  # an edge has a vote for each of these multiples of the noise that it exceeds
_DROPPED_BITS = 47  # of a float64, which leaves 32 bins to an octave and 65,536 in all


@storable_as("Outlines")
@dataclass(frozen=True)
class OutlineVotes:
    """Histograms of the votes by `height_code`, for the edges that lie above their surroundings and those below."""

    raised: Histogram
    sunken: Histogram
    certain: int  # how many voting pixels have more structure around them than noise could make

    @property
    def of_objects(self) -> Histogram:
        """The raised votes, or the sunken ones if there are no others.

        An object's outline lies above its surroundings, while most of the ground's texture does not.
        """
        return self.raised if self.raised.total else self.sunken

    def __add__(self, other: "OutlineVotes") -> "OutlineVotes":
        return OutlineVotes(self.raised + other.raised, self.sunken + other.sunken, self.certain + other.certain)


def height_code(heights: Array) -> Array:
    """Return each height's logarithmic bin. These are the same in every block, and suit any range of values."""
    return heights.astype(np.float64).view(np.int64) >> _DROPPED_BITS


def coded_heights(votes: Histogram) -> Array:
    """Return the lowest height in each bin of the votes."""
    return (votes.edges.astype(np.int64) << _DROPPED_BITS).view(np.float64)


def nearby_extreme(section: Section, radius: int, highest: bool) -> Array:
    """Return, for each core pixel, the highest or lowest valid pixel of its window."""
    part = section.trimmed(radius)
    return extreme(part.values, part.valid, radius, highest)[part.core.within(part.region)]


class WindowRange(NamedTuple):
    """The lowest and the highest value in each core pixel's window."""

    low: Array
    high: Array

    @classmethod
    def of(cls, section: Section, radius: int) -> "WindowRange":
        return cls(nearby_extreme(section, radius, highest=False), nearby_extreme(section, radius, highest=True))

    @property
    def rise(self) -> Array:
        return np.asarray(self.high - self.low)


def float_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the smallest float type, of 32 bits or more, that suits pixels of this type."""
    return np.result_type(dtype, np.float32)


def with_bright_objects(section: Section, dark: bool) -> Section:
    """Return the section in floats, negated if the objects are dark."""
    values = section.values.astype(float_type(section.values.dtype), copy=False)
    return replace(section, values=-values if dark else values)


def without_specks(section: Section) -> Section:
    """Return the section without bright specks, by a grey opening. It needs a halo of twice SPECK."""
    return replace(section, values=background(section.values, section.valid, SPECK, dark=False))


def roughness(section: Section, lag: int, most: Array | None = None) -> Array:
    """Return about the sigma of the noise around each core pixel, or NaN where it cannot be measured.

    The second difference, between pixels `lag` apart, is taken along y and then along x, and its absolute value is
    averaged over the window. That is blind to slopes, and to stripes and seams along either axis (Immerkaer 1996).
    `most` caps what each pixel adds to the average.
    """
    part = section.trimmed(AROUND + lag)
    values = part.values if part.valid is None else np.where(part.valid, part.values, np.nan)
    for _ in "yx":
        middle = values[lag:-lag]
        values = ((values[: -2 * lag] - middle) + (values[2 * lag :] - middle)).T
    sizes = np.full_like(part.values, np.nan)
    sizes[lag:-lag, lag:-lag] = np.abs(values) / 5  # for Gaussian noise the mean size is about 5 sigmas
    if most is not None:
        np.minimum(sizes, most[part.region.within(section.region)], out=sizes)
    return window_means(replace(part, values=sizes, valid=np.isfinite(sizes)), AROUND)


@dataclass(frozen=True)
class OutlineSurvey:
    """Collects a block's votes.

    `least_noise` is a floor under the measured noise: the error of rounding, if the source holds whole numbers.
    """

    least_noise: float
    dark: bool
    halo: ClassVar[int] = AROUND + max(AROUND, COARSE + BLUR) + 2 * SPECK

    def given(self, measurements: object) -> "OutlineSurvey":
        return self

    def __call__(self, section: Section) -> OutlineVotes:
        with np.errstate(all="ignore"):
            section = with_bright_objects(section, self.dark)
            opened = without_specks(section)
            noise, structure = self._noise(section, opened), _structure(opened)
            near = WindowRange.of(opened, NEAR)
            excess = WindowRange.of(opened, STEP).rise - SLOPE * near.rise
            counted = (structure > LIKELY * noise) & (excess > VOTES[0] * noise)
            if section.valid is not None:
                counted &= section.valid[section.core.within(section.region)]
            around = window_means(opened.trimmed(AROUND), AROUND)[counted]
            noise, structure, excess = noise[counted], structure[counted], excess[counted]
            near = WindowRange(near.low[counted], near.high[counted])
            codes, votes = height_code(near.rise), np.sum([excess > each * noise for each in VOTES], axis=0)
            sunken = near.low / 2 + near.high / 2 < around
            certain = int(np.sum(structure > CERTAIN * noise))
        return OutlineVotes(
            _count_votes(codes[~sunken], votes[~sunken]), _count_votes(codes[sunken], votes[sunken]), certain
        )

    def _noise(self, section: Section, opened: Section) -> Array:
        """Return the noise around each core pixel.

        A hot pixel would raise the estimate all around it. So each pixel's share is capped at the range of the values
        near it in `opened`, the section without specks.
        """
        noise = roughness(section, FINE, WindowRange.of(replace(opened, core=opened.region), AROUND).rise)
        return np.asarray(np.maximum(noise, self.least_noise))


def _structure(opened: Section) -> Array:
    """Return the roughness at the scale of objects, with most of the noise averaged away."""
    means = window_means(replace(opened, core=opened.region), BLUR)
    return roughness(replace(opened, values=means), COARSE)


def _count_votes(codes: Array, votes: Array) -> Histogram:
    first = int(codes.min()) if codes.size else 0
    return Histogram.from_counts(np.bincount(codes - first, votes), first)
