"""The method `strokes`, for text and line drawings, which takes each pixel's threshold from the edges near it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tiledthresh.block import Array, ImageInfo, Section, is_narrow
from tiledthresh.kernels.windows import integral
from tiledthresh.limits import MAX_WINDOW
from tiledthresh.measure.histogram import Binning, Histogram
from tiledthresh.measure.windows import background, extreme
from tiledthresh.methods.base import Measurements, Method, Survey, param
from tiledthresh.methods.estimate import Estimate, describe
from tiledthresh.methods.histogram.otsu import Otsu
from tiledthresh.methods.rules import Cuts, Rule

EDGE_LINES = 3  # a window counts if its edge pixels would make this many lines across it


@dataclass(frozen=True)
class Strokes(Method):
    """Ink, from the depth of the stroke edges around each pixel (after Su, Lu and Tan 2010).

    A pixel's depth is its distance from the paper, which is a grey closing of the window. Edge pixels are
    those whose 3 x 3 range of depths is above Otsu's threshold for all ranges. A pixel is ink if its window
    has enough of them, and its depth is above m - k s, for their depths' mean m and deviation s. With
    `--foreground bright` the strokes are the bright side, and the paper is an opening.

    >>> import numpy as np, tiledthresh as tt
    >>> page = np.array([[200, 200, 90, 90, 200, 200, 200, 130, 200]], np.uint8)
    >>> tt.threshold(page, Strokes(window=7), foreground="dark").compute().tolist()
    [[0, 0, 1, 1, 0, 0, 0, 1, 0]]
    """

    name = "strokes"
    family = "local"
    window: int = param(61, "the window's side, which must exceed the widest stroke", 7, MAX_WINDOW, odd=True)
    k: float = param(0.25, "how many deviations under the edges' mean depth ink begins")

    def passes(self, info: ImageInfo) -> tuple[Survey | None, ...]:
        survey = DepthSurvey(self.window // 2, info.dark)
        return (survey,) if is_narrow(info.dtype) else (None, survey)

    def halo(self, info: ImageInfo) -> int:
        return 3 * (self.window // 2) + 1

    def work(self, info: ImageInfo) -> float:
        return 20 if is_narrow(info.dtype) else 30

    def decide(self, measurements: Measurements, info: ImageInfo) -> tuple[Estimate, Rule]:
        estimate, ranges = describe(measurements.histogram, ()), measurements.statistics[0]
        if not ranges.maximum:
            return estimate, Cuts((), info.dark)
        (least,) = Otsu().thresholds(ranges, False) if ranges.counts.size > 1 else (0,)
        return estimate, StrokesRule(
            DepthSurvey(self.window // 2, info.dark).given(measurements), int(least), float(self.k)
        )


@dataclass(frozen=True)
class DepthSurvey:
    """Measures the histogram of the 3 x 3 ranges of the pixels' depths under the paper."""

    radius: int
    dark: bool
    binning: Binning | None = None

    @property
    def halo(self) -> int:
        return 2 * self.radius + 1

    def given(self, measurements: Measurements) -> "DepthSurvey":
        return replace(self, binning=measurements.histogram.binning)

    def depths_and_ranges(self, section: Section) -> tuple[Array, Array]:
        """Return each pixel's depth and the 3 x 3 range of the depths, in the histogram's levels."""
        codes = Binning.for_pixels(section.values.dtype, self.binning).codes(section.values)
        paper = background(codes, section.valid, self.radius, self.dark)
        depths = paper - codes if self.dark else codes - paper
        return depths, extreme(depths, section.valid, 1, True) - extreme(depths, section.valid, 1, False)

    def __call__(self, section: Section) -> Histogram:
        _, ranges = self.depths_and_ranges(section)
        return Histogram.of(ranges, section.valid, section.bounds)


@dataclass(frozen=True)
class StrokesRule(Rule):
    """Finds the edges of the strokes, and marks the pixels that are about as deep as the edges around them."""

    depths: DepthSurvey
    least: int  # a range above this is an edge
    k: float

    def __call__(self, section: Section) -> Array:
        (depths, ranges), radius = self.depths.depths_and_ranges(section), self.depths.radius
        edges = ranges > self.least if section.valid is None else (ranges > self.least) & section.valid
        return EdgeWindow(radius, EDGE_LINES, self.k).find_ink(section, depths, edges)


class EdgeWindow(NamedTuple):
    """A window in which a pixel is compared with the edge pixels around it."""

    radius: int
    lines: int  # it counts if its edge pixels would make this many lines across it
    k: float

    def find_ink(self, section: Section, depths: Array, edges: Array) -> Array:
        """Return whether each core pixel's window holds enough edges, and its depth is above m - k s of theirs."""
        shares = integral.mean(edges.view(np.uint8), section.validity, self.radius, section.bounds)
        ink = integral.by_deviation(depths, edges, self.radius, section.bounds, (1.0, -self.k, 0.0), False)
        ink &= shares >= np.float32(self.lines / (2 * self.radius + 1))
        return ink
