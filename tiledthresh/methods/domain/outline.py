"""The method `outline`, for fluorescence, which sets one threshold from the typical height of the objects' edges.

Each pixel on a sharp edge votes for that edge's height (`outline_survey.py`). This file finds the typical height from
the votes, and the level of the ground, or background, from the histogram.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tiledthresh.block import Array, ImageInfo, Section
from tiledthresh.measure.histogram import Histogram
from tiledthresh.methods.base import Measurements, Survey, param
from tiledthresh.methods.domain.outline_survey import (
    NEAR,
    SPECK,
    STEP,
    OutlineSurvey,
    OutlineVotes,
    WindowRange,
    coded_heights,
    float_type,
    nearby_extreme,
    with_bright_objects,
    without_specks,
)
from tiledthresh.methods.estimate import Estimate, describe, with_warnings
from tiledthresh.methods.global_method import GlobalMethod
from tiledthresh.methods.levels import Levels, centre_value, quantile_index
from tiledthresh.methods.rules import Cuts, Rule

ROUNDING = 0.1  # the noise of whole numbers, after a mean of 3 x 3
DEBRIS = 0.3  # the share of the outlines that may be any amount brighter than the objects
SUNKEN = (
    1.5  # warn above this many sunken outlines to a raised one; bright objects have under 0.6, and dark ones over 3
)
FAINT = 30  # how many times lower an outline is before it is plainly of another kind
SIGMAS = 3  # the threshold clears the ground by this many sigmas of its noise
REACH = 20  # how many pixels from a sharp edge a dim pixel may lie
GROUND_START = 0.05  # the quantile from which the search for the ground's level starts
GROUND_STEPS = 4  # how often it then moves to the median of what is under half an object's height above it
ONE_SIGMA_UNDER = 0.16  # the quantile of a Gaussian that lies one sigma under its median
SURE = 0.8  # a pixel above this share of the height needs no sharp edge; noise lifts the threshold no further


class Brightness(NamedTuple):
    """The ground's level and noise, and how far a typical object rises above it."""

    ground: float
    noise: float
    height: float


@dataclass(frozen=True)
class Outline(GlobalMethod):
    """A share of the way up from the ground to the top of a typical outline.

    Only sharp steps that stand out of the noise count, so it does not matter how little of the image the
    objects cover, and noise alone gives an empty mask. It expects an even ground: see `--flatten`.

    >>> import numpy as np, tiledthresh as tt
    >>> image = np.full((60, 60), 100, np.uint16)
    >>> image[20:40, 20:40], image[5, 5] = 164, 65535
    >>> tt.estimate(image, Outline(share=0.25)).thresholds
    (116.0,)
    """

    name = "outline"
    family = "neighbourhood"
    share: float = param(0.28, "how far up a typical outline the threshold lies", 0, 1, open=True)
    glow: float = param(0.0, "also drop pixels under this share of the height of the brightest nearby", 0, 1)
    haze: float = param(0.0, "also drop dim pixels that are far from any step of this share of the height", 0, 1)

    def passes(self, info: ImageInfo) -> tuple[Survey | None, ...]:
        whole = info.limits[1] > 1
        return (OutlineSurvey(ROUNDING if whole else 0, info.dark),)

    def halo(self, info: ImageInfo) -> int:
        return 2 * SPECK + max(NEAR, REACH + STEP) if self.glow or self.haze else 0

    def work(self, info: ImageInfo) -> float:
        return 24 + 11 * float_type(info.dtype).itemsize

    def decide(self, measurements: Measurements, info: ImageInfo) -> tuple[Estimate, Rule]:
        estimate = self.estimate(measurements, info.dark)
        (outlines,) = measurements.statistics
        cuts = Cuts(estimate.thresholds if outlines.certain else (), info.dark)  # so other levels stay empty too
        if not cuts.thresholds or not self.halo(info):
            return estimate, cuts
        return estimate, GlowAndHazeRule(
            cuts, _measure_brightness(measurements, info.dark), glow=self.glow, haze=self.haze
        )

    def estimate(self, measurements: Measurements, dark: bool) -> Estimate:
        histogram, (outlines,) = measurements.histogram, measurements.statistics
        if not outlines.certain:
            return _empty_estimate(histogram, dark)
        brightness = _measure_brightness(measurements, dark)
        clear = min(SIGMAS * brightness.noise, SURE * brightness.height)
        threshold = brightness.ground + max(self.share * brightness.height, clear)
        estimate = describe(histogram, (-threshold if dark else threshold,))
        return with_warnings(estimate, *_warnings(outlines, brightness, dark))


def _quantile(values: Array, weights: Array, share: float) -> float:
    return float(values[quantile_index(weights, share)])


def _weights(votes: Histogram, cap: float) -> Array:
    """Return the votes for each height, weighted by the square root of that height up to `cap`."""
    # Unweighted, faint texture would outvote the objects. The cap keeps debris from counting for more than they do.
    return np.asarray(votes.counts * np.sqrt(np.minimum(coded_heights(votes), cap)))


def _debris_height(outlines: OutlineVotes) -> float:
    """Return the height above which outlines may be those of bright debris."""
    return _quantile(coded_heights(outlines.of_objects), outlines.of_objects.counts, 1 - DEBRIS)


def _measure_brightness(measurements: Measurements, dark: bool) -> Brightness:
    """Return the ground's level and noise and the objects' height; for dark objects, in the negated image.

    The ground is the histogram's lowest mode at the objects' scale.
    """
    histogram, (outlines,) = measurements.histogram, measurements.statistics
    height = _quantile(coded_heights(outlines.of_objects), _weights(outlines.of_objects, _debris_height(outlines)), 0.5)
    levels = Levels.of(histogram).occupied
    values = centre_value(histogram, 0.0) + np.ldexp(levels.astype(float), histogram.exponent)
    counts = histogram.counts[levels]
    if dark:
        values, counts = -values[::-1], counts[::-1]
    ground = _quantile(values, counts, GROUND_START)
    for _ in range(GROUND_STEPS):
        lower = np.where(values <= ground + height / 2, counts, 0)
        ground = _quantile(values, lower, 0.5)
    return Brightness(ground, ground - _quantile(values, lower, ONE_SIGMA_UNDER), height)


def _empty_estimate(histogram: Histogram, dark: bool) -> Estimate:
    """Return an estimate whose threshold is beyond every pixel, with a warning that nothing was found."""
    if histogram.counts.size < 2:
        return describe(histogram, ())
    estimate = describe(histogram, (math.nextafter(histogram.minimum, -math.inf) if dark else histogram.maximum,))
    note = (
        "no outline stands out of the noise, so the mask is empty; if there are faint or blurred objects, "
        "try a coarser --level, or -m li with more --smooth"
    )
    return with_warnings(estimate, note)


def _warnings(outlines: OutlineVotes, brightness: Brightness, dark: bool) -> list[str]:
    """Return the reasons to doubt the threshold."""
    notes, cap = [], _debris_height(outlines)
    objects, ground = ("dark", "bright") if dark else ("bright", "dark")
    if _weights(outlines.sunken, cap).sum() > SUNKEN * _weights(outlines.raised, cap).sum():
        advice = "" if dark else ", as in brightfield or a packed layer; for brightfield try --preset tissue"
        notes.append(f"the image looks like {ground} objects on a {objects} ground{advice}")
    if brightness.height < SIGMAS * brightness.noise:
        notes.append("the objects hardly stand out of their ground, so the mask may mean little; try more --smooth")
    if _quantile(coded_heights(outlines.of_objects), outlines.of_objects.counts, 0.5) < brightness.height / FAINT:
        notes.append(
            "most outlines are far fainter than those that set the threshold, and are left out; "
            "if they are the objects, lower -p share, or keep the debris out with --roi"
        )
    return notes


@dataclass(frozen=True)
class GlowAndHazeRule(Rule):
    """Marks what passes the threshold, less the glow around bright objects and haze that has no edge."""

    cuts: Cuts
    brightness: Brightness
    glow: float
    haze: float

    def at(self, threshold: float) -> Rule:
        return replace(self, cuts=Cuts((threshold,), self.cuts.dark))

    def __call__(self, section: Section) -> Array:
        labels = self.cuts(section)
        if not labels.any():
            return labels
        with np.errstate(all="ignore"):
            section = with_bright_objects(section, self.cuts.dark)
            opened, heights = without_specks(section), section.trimmed().values - self.brightness.ground
            if self.glow:
                labels &= heights > self.glow * (nearby_extreme(opened, NEAR, highest=True) - self.brightness.ground)
            if self.haze:
                labels &= (heights > SURE * self.brightness.height) | (
                    _steepest(opened) > self.haze * self.brightness.height
                )
        return labels


def _steepest(opened: Section) -> Array:
    """Return, for each core pixel, the greatest step within REACH of it."""
    steps = WindowRange.of(replace(opened, core=opened.region), STEP).rise
    return nearby_extreme(replace(opened, values=steps), REACH, highest=True)
