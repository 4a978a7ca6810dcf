"""The method `isauvola`, which keeps only those of Sauvola's objects that have a sharp edge somewhere."""

from dataclasses import dataclass

from tiledthresh.block import Array, ImageInfo, Section
from tiledthresh.kernels.windows import per_pixel
from tiledthresh.limits import MAX_WINDOW
from tiledthresh.measure.histogram import Histogram
from tiledthresh.measure.windows import extreme
from tiledthresh.methods.base import Measurements, Survey, param
from tiledthresh.methods.histogram.otsu import Otsu
from tiledthresh.methods.local.sauvola import Sauvola
from tiledthresh.methods.rules import Rule


@dataclass(frozen=True)
class ISauvola(Sauvola):
    """Those of Sauvola's objects that hold a pixel of high contrast (Hadjadj and others 2016).

    Contrast is (max - min) / (|max| + |min|) over 3 x 3 pixels, in 256 levels. It is high above Otsu's
    threshold for the whole image's contrasts.

    >>> import numpy as np, tiledthresh as tt
    >>> page = np.array([[200, 200, 20, 200, 200, 200, 140, 200, 200]], np.uint8)
    >>> tt.threshold(page, ISauvola(window=5), foreground="dark").compute().tolist()
    [[0, 0, 1, 0, 0, 0, 0, 0, 0]]
    """

    name = "isauvola"
    has_seeds = True
    window: int = param(75, "the window's side", 1, MAX_WINDOW, odd=True)

    def passes(self, info: ImageInfo) -> tuple[Survey | None, ...]:
        return (ContrastSurvey(),)

    def halo(self, info: ImageInfo) -> int:
        return max(self.window // 2, ContrastSurvey().halo)

    def work(self, info: ImageInfo) -> float:
        return super().work(info) + 3 * info.dtype.itemsize + 2

    def seeds(self, measurements: Measurements, info: ImageInfo) -> Rule:
        contrasts = measurements.statistics[0]
        (least,) = Otsu().thresholds(contrasts, False) if contrasts.counts.size > 1 else (0,)
        return HighContrastRule(self._rule(info), int(least))


@dataclass(frozen=True)
class ContrastSurvey:
    """Measures the histogram of the pixels' contrasts."""

    halo: int = 1

    def given(self, measurements: Measurements) -> "ContrastSurvey":
        return self

    def __call__(self, section: Section) -> Histogram:
        return Histogram.of(_contrasts(section), section.valid, section.bounds)


@dataclass(frozen=True)
class HighContrastRule(Rule):
    """Marks the seeds: the foreground of `rule` where the contrast is above `least`."""

    rule: Rule
    least: int

    def __call__(self, section: Section) -> Array:
        labels, near = self.rule(section), section.trimmed(1)
        labels &= _contrasts(near)[near.core.within(near.region)] > self.least
        return labels


def _contrasts(section: Section) -> Array:
    """Return the contrast of the 3 x 3 pixels around each pixel, from 0 to 255."""
    highest, lowest = (extreme(section.values, section.valid, 1, side) for side in (True, False))
    return per_pixel.contrast(highest, lowest)
