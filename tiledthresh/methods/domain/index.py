"""A threshold for a normalised difference, such as a water index, whose sign has a meaning."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tiledthresh.block import Array, ImageInfo
from tiledthresh.measure.histogram import Histogram
from tiledthresh.methods.base import Measurements, param
from tiledthresh.methods.bimodality import doubt
from tiledthresh.methods.estimate import Estimate, describe
from tiledthresh.methods.global_method import HistogramMethod
from tiledthresh.methods.histogram.otsu import Otsu
from tiledthresh.methods.rules import Cuts, Rule

SCALES = (1, 100, 1000, 10000, 32767)  # what files store for an index of 1
OVERSHOOT = 1.5  # negative reflectances carry an index that was not clipped past 1
DRY = -0.3  # under this the second band is about twice the first, which no mostly wet pixel shows
SHORE = 0.2  # the most of a scene that is part wet and part dry
MAD_TO_SIGMA = 1.4826
ADVICE = "for water, pass --channel nd:GREEN,SWIR with the numbers of those two bands"


@dataclass(frozen=True, eq=False)
class Tally:
    """Values in ascending order, with the count of each."""

    values: Array
    counts: Array

    @classmethod
    def of(cls, histogram: Histogram, dark: bool) -> "Tally":
        """The bins' centres, negated if `dark` so that the objects are always the high side."""
        width = math.ldexp(1, histogram.exponent)
        centres = histogram.edges.astype(float) - (width - 1 if histogram.integer else width) / 2
        return cls(-centres[::-1], histogram.counts[::-1]) if dark else cls(centres, histogram.counts)

    @property
    def total(self) -> int:
        return int(self.counts.sum())

    def up_to(self, value: float) -> "Tally":
        return Tally(self.values[self.values <= value], self.counts[self.values <= value])

    def quantile(self, share: float) -> float:
        return float(self.values[np.searchsorted(self.counts.cumsum(), share * self.total)])

    def reach(self, sigmas: float) -> float:
        """The median plus that many deviations, which are judged from the median distance to it."""
        distances = np.abs(self.values - self.quantile(0.5))
        order = distances.argsort()
        return self.quantile(0.5) + sigmas * MAD_TO_SIGMA * Tally(distances[order], self.counts[order]).quantile(0.5)


@dataclass(frozen=True)
class Scene:
    """What a histogram says of an index, with the objects on the high side."""

    tally: Tally
    scale: int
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

    def loosened(self, estimate: Estimate, by: float, info: ImageInfo) -> Rule:
        """`by` is in the index's own units, however it is stored, and means nothing for other values."""
        assert estimate.histogram
        scene = self._scene(estimate.histogram, info.dark, info.is_index) if estimate.thresholds else None
        if not scene:
            return Cuts(estimate.thresholds, info.dark)
        threshold = _mirrored(estimate.thresholds[0], info.dark)  # a bound may have moved it, even into the ground
        loose = max(threshold - by * scene.scale, min(scene.limit, threshold))
        return Cuts((_mirrored(loose, info.dark),), info.dark)

    def _estimate(self, histogram: Histogram, dark: bool, is_index: bool) -> Estimate:
        if histogram.counts.size < 2:
            return describe(histogram, ())
        if scene := self._scene(histogram, dark, is_index):
            estimate, notes = describe(histogram, (_mirrored(scene.threshold, dark),)), _warnings(scene)
        else:
            estimate, notes = describe(histogram, Otsu().thresholds(histogram, dark)), [_no_index(histogram)]
        return replace(estimate, warnings=(*estimate.warnings, *notes))

    def _scene(self, histogram: Histogram, dark: bool, is_index: bool) -> Scene | None:
        tally = Tally.of(histogram, dark)
        scale = 1 if is_index else _scale(tally, histogram.integer)
        if not scale:
            return None
        is_one_class = bool(doubt(histogram, (-1, 1)))
        ground = _ground(tally, is_one_class)
        limit = ground.reach(self.sigmas) if ground.total else 0.0
        if _is_clear(tally, scale):
            limit = min(limit, DRY * scale)
        if not is_one_class and (split := _mirrored(Otsu().thresholds(histogram, dark)[0], dark)) > 0:
            limit = min(limit, split)  # however varied the ground is, it ends where the objects begin
        return Scene(tally, scale, limit)


def _mirrored(value: float, dark: bool) -> float:
    return 0.0 - value if dark else value


def _scale(tally: Tally, integer: bool) -> int | None:
    """The stored value of an index of 1, or None if these values are not plainly an index."""
    extent = max(abs(tally.quantile(0.05)), abs(tally.quantile(0.95)))
    scale = next((each for each in SCALES if extent <= OVERSHOOT * each), None)
    if not scale or (scale == 100 and not integer):  # floats of that size are more likely decibels
        return None
    return scale if tally.quantile(0.01) < DRY * scale else None  # noise takes a band only a little under 0


def _ground(tally: Tally, is_one_class: bool) -> Tally:
    """What lies under 0; or everything, where 0 merely cuts through the one class."""
    below = tally.up_to(0)
    return tally if is_one_class and below.total >= tally.total / 4 else below


def _is_clear(tally: Tally, scale: int) -> bool:
    """Whether nearly all the ground is plainly dry, or the rest can be shore: which is scarce, and makes no peak."""
    below, dry = tally.up_to(0).total, tally.up_to(DRY * scale).total
    damp, wetter_half = below - dry, below - tally.up_to(DRY * scale / 2).total
    is_shore = damp < SHORE * tally.total and wetter_half > damp / 4
    return damp < SHORE * below or (is_shore and dry > below / 4)


def _no_index(histogram: Histogram) -> str:
    return (
        f"values from {histogram.minimum:g} to {histogram.maximum:g} do not look like an index, which runs from -1 to "
        f"1 with the ground under 0. They got Otsu's threshold and no hysteresis, so the mask may be wrong; {ADVICE}"
    )


def _warnings(scene: Scene) -> list[str]:
    tally, notes = scene.tally, []
    below, objects = tally.up_to(0).total, tally.total - tally.up_to(scene.threshold).total
    if scene.scale > 1:
        notes.append(f"the values are taken for an index times {scene.scale}; if they are no index, then {ADVICE}")
    if below < tally.total / 100:
        notes.append(
            "nearly all of the index is on the foreground's side of 0; if that is wrong, check the bands' order"
        )
    if tally.total - below > max(tally.total / 100, 4 * objects):
        notes.append(
            "the ground's values run on past 0, as with cloud, haze or noise, so little could be told from them and "
            "water may be missing; leave cloud out with --roi, or try -m otsu"
        )
    if objects and tally.up_to(scene.limit).total < below * 2 / 3:
        notes.append("much of the ground has an index near 0, so hysteresis may flood it; compare with --hysteresis 0")
    if tally.up_to(-0.999 * scene.scale).total > objects / 20 > 0:
        notes.append(
            "some of the index is at the background's very end, as it is where reflectances are negative. Dark water "
            "can be missed there; --fill-holes may close such gaps"
        )
    return notes
