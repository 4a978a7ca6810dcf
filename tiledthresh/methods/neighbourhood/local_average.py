"""The method `local-average`, which chooses a threshold from the histogram of the smoothed image."""

from dataclasses import dataclass

import numpy as np

from tiledthresh.block import ImageInfo, Section, finite_only, is_narrow
from tiledthresh.limits import MAX_WINDOW
from tiledthresh.measure.histogram import Histogram
from tiledthresh.measure.windows import window_means
from tiledthresh.methods.base import Measurements, Survey, param
from tiledthresh.methods.estimate import Estimate
from tiledthresh.methods.neighbourhood.base import (
    KeyedTable,
    SharpeningMethod,
)


@dataclass(frozen=True)
class MeanSurvey:
    """Measures the histogram of the means of windows whose radius is `halo`."""

    halo: int

    def given(self, measurements: Measurements) -> "MeanSurvey":
        return self

    def __call__(self, section: Section) -> Histogram:
        means = np.ascontiguousarray(window_means(section, self.halo))
        return Histogram.of(means, finite_only(means, section.trimmed().valid))


@dataclass(frozen=True)
class LocalAverage(SharpeningMethod):
    """Choose on the histogram of the local mean, which noise spreads less (Li, Gong and Chen 1997).

    The threshold is then applied to the pixels themselves.

    >>> import numpy as np, tiledthresh as tt
    >>> tt.estimate(np.array([[0, 0, 0, 0, 90, 90, 90, 90]]), LocalAverage()).thresholds
    (30.0,)
    """

    name = "local-average"
    window: int = param(3, "the window's side", 1, MAX_WINDOW, odd=True)

    def passes(self, info: ImageInfo) -> tuple[Survey | None, ...]:
        return (MeanSurvey(self.window // 2),)

    def work(self, info: ImageInfo) -> float:
        return 16 if is_narrow(info.dtype) else 48

    def _estimate_from(self, histogram: Histogram, statistic: Histogram | KeyedTable, dark: bool) -> Estimate:
        assert isinstance(statistic, Histogram)
        return self._finish(histogram, statistic, dark)
