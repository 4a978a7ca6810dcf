"""The method `split`, for rare objects in a large scene, which takes its threshold from the cells that hold both
classes.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tiledthresh.block import Array, ImageInfo, Section, is_narrow
from tiledthresh.limits import MAX_CELL
from tiledthresh.measure.cells import otsu_splits, owned_edges, valid_counts
from tiledthresh.measure.histogram import Histogram
from tiledthresh.methods.base import Measurements, Survey, param
from tiledthresh.methods.bimodality import class_gap, why_one_class
from tiledthresh.methods.bounds import Fallback, ThresholdRange
from tiledthresh.methods.estimate import Estimate, describe, with_warnings
from tiledthresh.methods.global_method import GlobalMethod
from tiledthresh.methods.histogram.otsu import Otsu
from tiledthresh.methods.levels import Levels, centre_value, edge_value, level_of, quantile_index
from tiledthresh.methods.rules import Cuts, Rule

LEAST_COVER = 0.25  # the least share of a cell that is valid; slivers at an edge or beside no-data split by chance
FEW_CELLS = 4  # up to this many, one shadow or field may be all that they show
FEW_SHARE = 0.05  # unless the image has so few cells that they are this share of it


class BimodalCells(NamedTuple):
    """What the survey keeps of the cells that count. As histograms, these do not grow with the image."""

    middles: Histogram  # halfway between each one's class means
    objects: Histogram  # the mean of each one's foreground class
    implausible: Histogram  # the middles of those that only the range rules out


@dataclass(frozen=True)
class Split(GlobalMethod):
    """One threshold from the cells that are clearly bimodal (after Martinis 2009 and Chini 2017).

    It suits objects that are a small part of the image, or absent. The cells that count give the objects' level,
    and T lies halfway from there to the mean of the whole background. If no cell counts, it warns and uses
    `fallback`.

    >>> import numpy as np, tiledthresh as tt
    >>> scene = np.tile([-10.0, -6.0], (40, 20))
    >>> scene[:4, :2] = -20
    >>> [round(tt.estimate(scene, method).thresholds[0]) for method in ("otsu", Split(cell=4, high=-12))]
    [-10, -14]
    """

    name = "split"
    family = "neighbourhood"
    pools_any_types = True
    cell: int = param(64, "the cells' side", 2, MAX_CELL)
    separability: float = param(0.7, "the least separability of a cell that counts", 0, 1)
    gap: float | None = param(None, "the least distance between its class means; by default half the image's", 0)
    low: float | None = param(None, "the lowest plausible threshold")
    high: float | None = param(None, "the highest plausible threshold")
    fallback: float | None = param(None, "the threshold if no cell counts; by default Otsu's")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._bounds.check(self.name)

    @property
    def _bounds(self) -> ThresholdRange:
        return ThresholdRange(self.low, self.high)

    def passes(self, info: ImageInfo) -> tuple[Survey | None, ...]:
        pixels = LEAST_COVER * math.prod(min(self.cell, side) for side in info.shape)
        survey = SplitSurvey(
            self.cell,
            least_pixels=pixels,
            separability=self.separability,
            gap=self.gap,
            bounds=self._bounds,
            dark=info.dark,
        )
        return (None, survey) if self.gap is None else (survey,)

    def work(self, info: ImageInfo) -> float:
        return (4 if is_narrow(info.dtype) else 14) + 160 / self.cell**2

    def decide(self, measurements: Measurements, info: ImageInfo) -> tuple[Estimate, Rule]:
        estimate = self.estimate(measurements, info.dark)
        # The cells are the evidence for two classes. The whole histogram is asked only when Otsu stands in.
        by_otsu = estimate.thresholds and self.fallback is None and not _bimodal_cells(measurements).middles.total
        if by_otsu and (reason := why_one_class(measurements.histogram, info.limits)):
            estimate = with_warnings(estimate, f"the image does not look like two classes either: {reason}")
        return estimate, Cuts(estimate.thresholds, info.dark)

    def estimate(self, measurements: Measurements, dark: bool) -> Estimate:
        histogram = measurements.histogram
        if histogram.counts.size < 2:
            return describe(histogram, ())
        cells = _bimodal_cells(measurements)
        if not cells.middles.total:
            return self._fallback_estimate(histogram, cells.implausible, dark)
        threshold = _median(cells.objects) / 2 + _background_mean(histogram, _median(cells.middles), dark) / 2
        estimate = describe(histogram, (self._bounds.nearest(threshold),))
        return with_warnings(
            estimate, *self._bounds.notes(threshold), *self._few_cells_warnings(cells.middles.total, histogram.total)
        )

    def _fallback_estimate(self, histogram: Histogram, implausible: Histogram, dark: bool) -> Estimate:
        """Return the estimate for an image in which no cell counts, with a warning that says what was used."""
        fallback = Fallback.of(self.fallback, self._bounds, method=Otsu(), histogram=histogram, dark=dark)
        estimate = describe(histogram, (fallback.value,))
        share = estimate.weights[0 if dark else 1]
        note = f"no cell is bimodal{self._bounds.clause}, so {fallback} is used, which marks {share:.1%}"
        if not implausible.total:
            return with_warnings(estimate, f"{note}; any objects are too faint or too narrow for the cells")
        found = f"{implausible.total} would count outside that range, around {_median(implausible):.3g}"
        return with_warnings(estimate, f"{note}; {found}: if objects are missed, widen it with -p low or -p high")

    def _few_cells_warnings(self, cells: int, pixels: int) -> tuple[str, ...]:
        """Return a warning if the threshold rests on very few cells."""
        if cells > FEW_CELLS or cells * self.cell**2 >= FEW_SHARE * pixels:
            return ()
        return (
            f"the threshold rests on only {cells} of about {pixels // self.cell**2} cells, so fainter objects may be "
            "missed; check the mask, or pool this image with others",
        )


def _bimodal_cells(measurements: Measurements) -> BimodalCells:
    return BimodalCells(*measurements.statistics[-1])


def _median(histogram: Histogram) -> float:
    """Return the lower median, rounded up to its bin's edge."""
    return edge_value(histogram, quantile_index(histogram.counts, 0.5))


def _background_mean(histogram: Histogram, threshold: float, dark: bool) -> float:
    """Return the mean of the pixels that a threshold leaves out of the foreground."""
    size = histogram.counts.size
    first_above = min(max(level_of(histogram, threshold), 0), size - 2) + 1
    start, stop = (first_above, size) if dark else (0, first_above)
    return centre_value(histogram, Levels(histogram.counts).mean(start, stop))


@dataclass(frozen=True)
class SplitSurvey:
    """Finds Otsu's split of each cell that starts in a block, and keeps those of the bimodal ones."""

    cell: int
    least_pixels: float
    separability: float
    gap: float | None
    bounds: ThresholdRange
    dark: bool

    @property
    def halo(self) -> int:
        return self.cell - 1

    def given(self, measurements: Measurements) -> "SplitSurvey":
        if self.gap is not None or measurements.histogram.counts.size < 2:
            return self
        return replace(self, gap=class_gap(measurements.histogram, 0.5))

    def __call__(self, section: Section) -> BimodalCells:
        rows, columns = owned_edges(section, self.cell)
        splits = otsu_splits(section, rows, columns, self.separability)
        middles = splits.dark_means / 2 + splits.bright_means / 2
        objects = splits.dark_means if self.dark else splits.bright_means
        bimodal = splits.separable(self.separability) & (splits.gaps >= (self.gap or 0)) & np.isfinite(middles)
        bimodal &= valid_counts(section, rows, columns) >= self.least_pixels
        counts = bimodal & self.bounds.holds(middles)
        return BimodalCells(
            middles=_histogram(middles[counts]),
            objects=_histogram(objects[counts]),
            implausible=_histogram(middles[bimodal & ~counts]),
        )


def _histogram(values: Array) -> Histogram:
    return Histogram.of(values) if values.size else Histogram()
