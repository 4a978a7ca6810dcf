"""The method `index`, for a normalised difference such as a water index, whose sign has a meaning.

The *ground* is the background, such as dry land, and lies mostly under 0. For dark objects the values are negated
first, so everything here has the objects on the high side.
"""

import math
from dataclasses import dataclass

import numpy as np

from tiledthresh.block import Array, ImageInfo
from tiledthresh.measure.histogram import Histogram
from tiledthresh.methods.base import Measurements, param
from tiledthresh.methods.bimodality import why_one_class
from tiledthresh.methods.estimate import Estimate, describe, with_warnings
from tiledthresh.methods.global_method import HistogramMethod
from tiledthresh.methods.histogram.otsu import Otsu
from tiledthresh.methods.levels import quantile_index
from tiledthresh.methods.rules import Cuts, Rule

SCALES = (1, 100, 1000, 10000, 32767)  # what files store for an index of 1
OVERSHOOT = 1.5  # negative reflectances carry an index that was not clipped past 1
DRY = -0.3  # under this the second band is about twice the first, which no mostly wet pixel shows
SHORE = 0.2  # the most of a scene that is part wet and part dry
MAD_TO_SIGMA = 1.4826  # a Gaussian's standard deviation over its median absolute deviation
NEGLIGIBLE = 100  # one pixel in this many is too few to warn of
LOWEST = -0.999  # an index at or under this was clipped, or comes from a negative reflectance
ADVICE = "for water, pass --channel nd:GREEN,SWIR with the numbers of those two bands"


@dataclass(frozen=True, eq=False)
class Distribution:
    """Values in ascending order, with the count of each."""

    values: Array
    counts: Array

    @classmethod
    def of(cls, histogram: Histogram, dark: bool) -> "Distribution":
        """Return the bins' centres, negated if `dark` so that the objects are always the high side."""
        width = math.ldexp(1, histogram.exponent)
        centres = histogram.edges.astype(float) - (width - 1 if histogram.integer else width) / 2
        return cls(-centres[::-1], histogram.counts[::-1]) if dark else cls(centres, histogram.counts)

    @property
    def total(self) -> int:
        return int(self.counts.sum())

    def up_to(self, value: float) -> "Distribution":
        """Return the part at or under a value."""
        return Distribution(self.values[self.values <= value], self.counts[self.values <= value])

    def quantile(self, share: float) -> float:
        return float(self.values[quantile_index(self.counts, share)])

    def upper_limit(self, sigmas: float) -> float:
        """Return the median plus that many deviations, which are judged from the median distance to it."""
        median = self.quantile(0.5)
        distances = np.abs(self.values - median)
        order = distances.argsort()
        median_distance = Distribution(distances[order], self.counts[order]).quantile(0.5)
        return median + sigmas * MAD_TO_SIGMA * median_distance


@dataclass(frozen=True)
class GroundFit:
    """Where the ground ends in the distribution of an index."""

    distribution: Distribution
    scale: int  # the stored value of an index of 1
    limit: float  # where the ground's values end

    @property
    def threshold(self) -> float:
        return max(self.limit, 0.0)


@dataclass(frozen=True)
class Index(HistogramMethod):
    """For a water index or another normalised difference: 0, or the end of the ground's values if that is higher.

    The ground is what lies under 0, and ends `sigmas` deviations above its median. Haze, or an offset in the bands,
    brings that end past 0. Hysteresis stops there too. Values that are no index get Otsu's threshold and a warning.

    >>> import numpy as np, tiledthresh as tt
    >>> tt.threshold(np.array([[-0.6, -0.5, -0.5, -0.4]]), Index()).compute().tolist()
    [[0, 0, 0, 0]]
    """

    name = "index"
    sigmas: float = param(4, "how many deviations above its median the ground ends", 0, 100)

    def decide(self, measurements: Measurements, info: ImageInfo) -> tuple[Estimate, Rule]:
        estimate = self._estimate(measurements.histogram, info.dark, info.is_index)
        return estimate, Cuts(estimate.thresholds, info.dark)

    def estimate(self, measurements: Measurements, dark: bool) -> Estimate:
        return self._estimate(measurements.histogram, dark, is_index=False)

    def thresholds(self, histogram: Histogram, dark: bool) -> tuple[float, ...]:
        return self._estimate(histogram, dark, is_index=False).thresholds

    def hysteresis_rule(self, estimate: Estimate, by: float, info: ImageInfo) -> Rule:
        """Return the rule for hysteresis, which stops at the ground's end.

        `by` is in the index's own units, however it is stored, and is ignored for values that are no index.
        """
        assert estimate.histogram
        fit = self._fit_ground(estimate.histogram, info.dark, info.is_index) if estimate.thresholds else None
        if not fit:
            return Cuts(estimate.thresholds, info.dark)
        threshold = _mirrored(estimate.thresholds[0], info.dark)  # a bound may have moved it, even into the ground
        loose = max(threshold - by * fit.scale, min(fit.limit, threshold))
        return Cuts((_mirrored(loose, info.dark),), info.dark)

    def _estimate(self, histogram: Histogram, dark: bool, is_index: bool) -> Estimate:
        if histogram.counts.size < 2:
            return describe(histogram, ())
        if fit := self._fit_ground(histogram, dark, is_index):
            estimate, notes = describe(histogram, (_mirrored(fit.threshold, dark),)), _warnings(fit)
        else:
            estimate, notes = describe(histogram, Otsu().thresholds(histogram, dark)), [_no_index_warning(histogram)]
        return with_warnings(estimate, *notes)

    def _fit_ground(self, histogram: Histogram, dark: bool, is_index: bool) -> GroundFit | None:
        """Find where the ground ends, or return None if the values are no index. `is_index` vouches that they are."""
        distribution = Distribution.of(histogram, dark)
        scale = 1 if is_index else _stored_scale(distribution, histogram.integer)
        if not scale:
            return None
        is_one_class = bool(why_one_class(histogram, (-1, 1)))
        ground = _ground(distribution, is_one_class)
        limit = ground.upper_limit(self.sigmas) if ground.total else 0.0
        if _is_clear(distribution, scale):
            limit = min(limit, DRY * scale)
        if not is_one_class and (split := _mirrored(Otsu().thresholds(histogram, dark)[0], dark)) > 0:
            limit = min(limit, split)  # however varied the ground is, it ends where the objects begin
        return GroundFit(distribution, scale, limit)


def _mirrored(value: float, dark: bool) -> float:
    """Return the value, negated if `dark`, and never as -0.0."""
    return 0.0 - value if dark else value


def _stored_scale(distribution: Distribution, integer: bool) -> int | None:
    """Return the stored value of an index of 1, or None if these values are not plainly an index."""
    extent = max(abs(distribution.quantile(0.05)), abs(distribution.quantile(0.95)))
    scale = next((each for each in SCALES if extent <= OVERSHOOT * each), None)
    if not scale or (scale == 100 and not integer):  # floats of that size are more likely decibels
        return None
    return scale if distribution.quantile(0.01) < DRY * scale else None  # noise takes a band only a little under 0


def _ground(distribution: Distribution, is_one_class: bool) -> Distribution:
    """Return the ground's values: what lies under 0; or everything, where 0 merely cuts through the one class."""
    below = distribution.up_to(0)
    return distribution if is_one_class and below.total >= distribution.total / 4 else below


def _is_clear(distribution: Distribution, scale: int) -> bool:
    """Return whether the scene is free of haze: nearly all the ground is plainly dry, or the rest can be shore."""
    below, dry = distribution.up_to(0).total, distribution.up_to(DRY * scale).total
    damp, wetter_half = below - dry, below - distribution.up_to(DRY * scale / 2).total
    # Shore is scarce, and makes no peak.
    is_shore = damp < SHORE * distribution.total and wetter_half > damp / 4
    return damp < SHORE * below or (is_shore and dry > below / 4)


def _no_index_warning(histogram: Histogram) -> str:
    return (
        f"values from {histogram.minimum:g} to {histogram.maximum:g} do not look like an index, which runs from -1 to "
        f"1 with the ground under 0. They got Otsu's threshold and no hysteresis, so the mask may be wrong; {ADVICE}"
    )


def _warnings(fit: GroundFit) -> list[str]:
    """Return the reasons to doubt the threshold of an index."""
    distribution, notes = fit.distribution, []
    below, objects = distribution.up_to(0).total, distribution.total - distribution.up_to(fit.threshold).total
    if fit.scale > 1:
        notes.append(f"the values are taken for an index times {fit.scale}; if they are no index, then {ADVICE}")
    if below < distribution.total / NEGLIGIBLE:
        notes.append(
            "nearly all of the index is on the foreground's side of 0; if that is wrong, check the bands' order"
        )
    if distribution.total - below > max(distribution.total / NEGLIGIBLE, 4 * objects):
        notes.append(
            "the ground's values run on past 0, as with cloud, haze or noise, so little could be told from them and "
            "water may be missing; leave cloud out with --roi, or try -m otsu"
        )
    if objects and distribution.up_to(fit.limit).total < below * 2 / 3:
        notes.append("much of the ground has an index near 0, so hysteresis may flood it; compare with --hysteresis 0")
    if distribution.up_to(LOWEST * fit.scale).total > objects / 20 > 0:
        notes.append(
            "some of the index is at the background's very end, as it is where reflectances are negative. Dark water "
            "can be missed there; --fill-holes may close such gaps"
        )
    return notes
