"""The method `ink`, for paper that has a contrast of its own: grain, stains, and writing that shows through.

The page is seen as a relief (`page_relief.py`) in which ink lies deep and has steep edges. A survey measures the
paper's *spread*, which is how much its depth varies, and its *grain*, which is its usual slope. Edges must exceed both.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tiledthresh.block import Array, ImageInfo, Section, is_narrow
from tiledthresh.limits import MAX_WINDOW
from tiledthresh.measure.histogram import Binning, Histogram
from tiledthresh.measure.windows import extreme
from tiledthresh.methods.base import Measurements, Method, Survey, param
from tiledthresh.methods.domain.page_relief import Relief
from tiledthresh.methods.estimate import Estimate, describe, with_warnings
from tiledthresh.methods.histogram.otsu import Otsu
from tiledthresh.methods.levels import quantile_index
from tiledthresh.methods.local.strokes import EdgeWindow
from tiledthresh.methods.rules import Cuts, Rule

SPREADS = 6  # ink lies this many of the paper's spreads under it, which is 4 deviations of Gaussian grain
TAIL = 0.005  # the share of blank paper that may lie deeper still
TAIL_SPREADS = 9  # how many spreads deep that tail of the grain goes
PRINT_CONTRAST = 8  # dense print is deeper than the brightness over this, unlike grain that is clipped at white
PAPER_SLOPE = 1.5  # slopes up to this many grains are the paper's, and have no say in what a strong edge is
FAINT_SLOPE = 3  # a faint edge is steeper than this many grains, and than a strong one divided by this
CLEAR_SLOPE = 2.5  # strong edges of no more grains than this are hard to tell from the paper's
SHARP = 0.6  # the share of an edge's height that it climbs in 3 pixels; what shows through the page is blurred
EDGE_RADIUS = 3  # an edge's foot and top lie within this
FINE_RADIUS = 5  # of the window that holds one stroke, and not its darker neighbours
FINE_LINES, WIDE_LINES = 3, 2  # a window counts if its edge pixels would make this many lines across it
WIDE_CAUTION = 0.25  # taken from k in the wide window, which also holds paper that is far from any edge


@dataclass(frozen=True)
class Ink(Method):
    """Ink that stands clear of the paper's own grain. A blank page has none.

    Like `Strokes`, it compares each pixel's depth under the paper with that of the edges around it. But edges
    must be deeper and steeper than the page's grain, faint ones count if they are sharp, and a dark margin is paper.

    >>> import numpy as np, tiledthresh as tt
    >>> page = np.random.default_rng(0).integers(170, 210, (60, 60), np.uint8)
    >>> int(tt.threshold(page, Ink(), foreground="dark").sum().compute())
    0
    >>> page[10:50, 20:25] = page[10:50, 35:40] = 60
    >>> int(tt.threshold(page, Ink(), foreground="dark").sum().compute())
    400
    """

    name = "ink"
    family = "local"
    window: int = param(61, "the window's side, which must exceed the widest stroke", 7, MAX_WINDOW, odd=True)
    k: float = param(0.25, "how many deviations under the nearest edges' mean depth ink begins")

    def passes(self, info: ImageInfo) -> tuple[Survey | None, ...]:
        survey = ReliefSurvey(self.window // 2, info.dark)
        return (survey,) if is_narrow(info.dtype) else (None, survey)

    def halo(self, info: ImageInfo) -> int:
        radius = self.window // 2
        return 2 * radius + 1 + EDGE_RADIUS + max(radius, FINE_RADIUS)

    def work(self, info: ImageInfo) -> float:
        return 24 if is_narrow(info.dtype) else 30

    def decide(self, measurements: Measurements, info: ImageInfo) -> tuple[Estimate, Rule]:
        estimate, (depths, smoothed, slopes) = describe(measurements.histogram, ()), measurements.statistics[0]
        if measurements.histogram.counts.size < 2:
            return estimate, Cuts((), info.dark)
        floor, grain = _measure_paper(measurements.histogram, depths, smoothed, slopes)
        strong = _strong_slope(slopes, grain)
        limits = EdgeLimits(floor, strong, max(strong // FAINT_SLOPE, FAINT_SLOPE * grain))
        rule = InkRule(ReliefSurvey(self.window // 2, info.dark).given(measurements), limits, float(self.k))
        return with_warnings(estimate, *_warnings(smoothed, limits, grain)), rule


@dataclass(frozen=True)
class ReliefSurvey:
    """Measures the histograms of the relief's depths, smoothed depths and slopes."""

    radius: int
    dark: bool
    binning: Binning | None = None

    @property
    def halo(self) -> int:
        return 2 * self.radius + 2

    def given(self, measurements: Measurements) -> "ReliefSurvey":
        return replace(self, binning=measurements.histogram.binning)

    def relief(self, section: Section) -> Relief:
        return Relief.of(section, self.binning, self.radius, self.dark)

    def __call__(self, section: Section) -> tuple[Histogram, ...]:
        relief = self.relief(section)
        parts = relief.depths, relief.smoothed, relief.slopes
        return tuple(Histogram.of(part, section.valid, section.bounds) for part in parts)


class EdgeLimits(NamedTuple):
    """What an edge must exceed, in the histogram's levels."""

    floor: int  # the depth beside it
    strong: int  # its slope
    faint: int  # its slope, if it is sharp


def _quantile(histogram: Histogram, share: float) -> int:
    return histogram.first + quantile_index(histogram.counts, share)


def _above(histogram: Histogram, level: int) -> Histogram:
    """Return the part of a histogram that lies above a level."""
    start = max(level + 1, histogram.first)
    return Histogram.from_counts(histogram.counts[start - histogram.first :], start)


def _measure_paper(values: Histogram, depths: Histogram, smoothed: Histogram, slopes: Histogram) -> tuple[int, int]:
    """Return the depth that the paper does not reach, and its grain."""
    largest = max(-values.first, values.first + values.counts.size - 1)
    gap = int(np.diff(np.flatnonzero(values.counts)).min())
    step = max(min(gap, largest // 128), 1)  # one grey level, also of 8 bits that were stretched to a wider type
    # In dense print the medians are no longer the paper's, but the lower quartile of the plain depths is.
    level = min(_quantile(depths, 0.5), 2 * _quantile(depths, 0.25))
    bound = max(_paper_floor(depths, level, step), largest // PRINT_CONTRAST)
    floor = min(_paper_floor(smoothed, _quantile(smoothed, 0.5), step), bound)
    return floor, max(min(_quantile(slopes, 0.5), level), step)


def _paper_floor(depths: Histogram, level: int, step: int) -> int:
    """Return a depth some spreads under the paper's level; more if what lies beyond may be the grain's tail."""
    # Ink widens the upper side and a smooth margin the lower, so the narrower is the paper's.
    spread = max(min(level - _quantile(depths, 0.25), _quantile(depths, 0.75) - level), step)
    floor = level + SPREADS * spread
    return floor if _above(depths, floor).total > TAIL * depths.total else level + TAIL_SPREADS * spread


def _strong_slope(slopes: Histogram, grain: int) -> int:
    """Return Otsu's threshold for the slopes that are steeper than most of the paper's."""
    least = int(PAPER_SLOPE * grain)
    steep = _above(slopes, least)
    return int(Otsu().thresholds(steep, False)[0]) if steep.counts.size > 1 else least


def _warnings(depths: Histogram, limits: EdgeLimits, grain: int) -> tuple[str, ...]:
    """Return a warning if the page is blank, or its marks are barely steeper than its grain."""
    advice = "if there is writing, check --foreground, and try --smooth 5 or a larger -p window"
    if depths.maximum <= limits.floor:
        return (f"nothing stands clear of the paper's own grain, so the page is taken for blank; {advice}",)
    if limits.strong <= CLEAR_SLOPE * grain:
        return (f"the marks barely stand out from the paper's grain, so the mask may be wrong; {advice}",)
    return ()


@dataclass(frozen=True)
class InkRule(Rule):
    """Marks the pixels that are about as deep as the edges around them, in either of two windows.

    The wide window fills broad strokes from their strong edges. The fine one adds hairlines and faded words.
    """

    survey: ReliefSurvey
    limits: EdgeLimits
    k: float

    def __call__(self, section: Section) -> Array:
        relief = self.survey.relief(section)
        strong, sharp = self._edges(relief, section.valid)
        wide = EdgeWindow(self.survey.radius, WIDE_LINES, self.k - WIDE_CAUTION)
        fine = EdgeWindow(FINE_RADIUS, FINE_LINES, self.k)
        ink = wide.find_ink(section, relief.depths, strong)
        ink |= fine.find_ink(section, relief.depths, strong | sharp)
        return ink

    def _edges(self, relief: Relief, valid: Array | None) -> tuple[Array, Array]:
        """Return the masks of the strong edges, and of the sharp ones, which may be faint."""
        deepest = extreme(relief.smoothed, valid, EDGE_RADIUS, True)
        heights = deepest - extreme(relief.smoothed, valid, EDGE_RADIUS, False)
        deep = deepest > self.limits.floor if valid is None else (deepest > self.limits.floor) & valid
        sharp = (relief.slopes > self.limits.faint) & (relief.slopes > np.float32(SHARP) * heights)
        return deep & (relief.slopes > self.limits.strong), deep & sharp
