"""One threshold from the typical height of the objects' outlines, for fluorescence."""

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
    Outlines,
    OutlineSurvey,
    Span,
    coded_heights,
    nearby,
    real_type,
    upright,
    without_specks,
)
from tiledthresh.methods.estimate import Estimate, describe
from tiledthresh.methods.global_method import GlobalMethod
from tiledthresh.methods.levels import Levels, centre_value
from tiledthresh.methods.rules import Cuts, Rule

ROUNDING = 0.1  # the noise of whole numbers, after a mean of 3 x 3
DEBRIS = 0.3  # the share of the outlines that may be any amount brighter than the objects
SUNKEN = 1.5  # sunken outlines to a raised one; bright objects have under 0.6, and dark ones over 3
FAINT = 30  # how many times lower an outline is before it is plainly of another kind
SIGMAS = 3  # of the ground's noise, that the threshold clears
REACH = 20  # how far from a sharp edge a dim pixel may lie
SURE = 0.8  # of the height; what is brighter needs no sharp edge, and no noise lifts the threshold further


class Scene(NamedTuple):
    """The ground's level and noise, and how far a typical object rises above it."""

    ground: float
    noise: float
    height: float


@dataclass(frozen=True)
class Outline(GlobalMethod):
    """A share of the way up from the ground to the top of a typical outline.

    Only sharp steps that stand out of the noise are heard, so it does not matter how little of the image the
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
        return 24 + 11 * real_type(info.dtype).itemsize

    def decide(self, measurements: Measurements, info: ImageInfo) -> tuple[Estimate, Rule]:
        estimate = self.estimate(measurements, info.dark)
        (outlines,) = measurements.statistics
        cuts = Cuts(estimate.thresholds if outlines.certain else (), info.dark)  # on another level, too
        if not cuts.thresholds or not self.halo(info):
            return estimate, cuts
        return estimate, Trimmed(cuts, _scene(measurements, info.dark), self.glow, self.haze)

    def estimate(self, measurements: Measurements, dark: bool) -> Estimate:
        histogram, (outlines,) = measurements.histogram, measurements.statistics
        if not outlines.certain:
            return _nothing(histogram, dark)
        scene = _scene(measurements, dark)
        clear = min(SIGMAS * scene.noise, SURE * scene.height)
        threshold = scene.ground + max(self.share * scene.height, clear)
        estimate = describe(histogram, (-threshold if dark else threshold,))
        return replace(estimate, warnings=(*estimate.warnings, *_doubts(outlines, scene, dark)))


def _quantile(values: Array, weights: Array, share: float) -> float:
    running = np.cumsum(weights)
    return float(values[np.searchsorted(running, share * running[-1])])


def _weights(votes: Histogram, cap: float) -> Array:
    """Higher steps count for more, or faint texture would outvote the objects; but debris for no more than they."""
    return np.asarray(votes.counts * np.sqrt(np.minimum(coded_heights(votes), cap)))


def _cap(outlines: Outlines) -> float:
    return _quantile(coded_heights(outlines.heard), outlines.heard.counts, 1 - DEBRIS)


def _scene(measurements: Measurements, dark: bool) -> Scene:
    """For dark objects, that of the negated image. The ground is the lowest mode at the objects' scale."""
    histogram, (outlines,) = measurements.histogram, measurements.statistics
    height = _quantile(coded_heights(outlines.heard), _weights(outlines.heard, _cap(outlines)), 0.5)
    levels = Levels.of(histogram).occupied
    values = centre_value(histogram, 0.0) + np.ldexp(levels.astype(float), histogram.exponent)
    counts = histogram.counts[levels]
    if dark:
        values, counts = -values[::-1], counts[::-1]
    ground = _quantile(values, counts, 0.05)
    for _ in range(4):
        lower = np.where(values <= ground + height / 2, counts, 0)
        ground = _quantile(values, lower, 0.5)
    return Scene(ground, ground - _quantile(values, lower, 0.16), height)


def _nothing(histogram: Histogram, dark: bool) -> Estimate:
    """A threshold beyond every pixel."""
    if histogram.counts.size < 2:
        return describe(histogram, ())
    estimate = describe(histogram, (math.nextafter(histogram.minimum, -math.inf) if dark else histogram.maximum,))
    note = (
        "no outline stands out of the noise, so the mask is empty; if there are faint or blurred objects, "
        "try a coarser --level, or -m li with more --smooth"
    )
    return replace(estimate, warnings=(*estimate.warnings, note))


def _doubts(outlines: Outlines, scene: Scene, dark: bool) -> list[str]:
    notes, cap = [], _cap(outlines)
    objects, ground = ("dark", "bright") if dark else ("bright", "dark")
    if _weights(outlines.sunken, cap).sum() > SUNKEN * _weights(outlines.raised, cap).sum():
        advice = "" if dark else ", as in brightfield or a packed layer; for brightfield try --preset tissue"
        notes.append(f"the image looks like {ground} objects on a {objects} ground{advice}")
    if scene.height < SIGMAS * scene.noise:
        notes.append("the objects hardly stand out of their ground, so the mask may mean little; try more --smooth")
    if _quantile(coded_heights(outlines.heard), outlines.heard.counts, 0.5) < scene.height / FAINT:
        notes.append(
            "most outlines are far fainter than those that set the threshold, and are left out; "
            "if they are the objects, lower -p share, or keep the debris out with --roi"
        )
    return notes


@dataclass(frozen=True)
class Trimmed(Rule):
    """What passes the threshold, less the glow around bright objects and haze that has no edge."""

    cuts: Cuts
    scene: Scene
    glow: float
    haze: float

    def at(self, threshold: float) -> Rule:
        return replace(self, cuts=Cuts((threshold,), self.cuts.dark))

    def __call__(self, section: Section) -> Array:
        labels = self.cuts(section)
        if not labels.any():
            return labels
        with np.errstate(all="ignore"):
            section = upright(section, self.cuts.dark)
            opened, heights = without_specks(section), section.trimmed().values - self.scene.ground
            if self.glow:
                labels &= heights > self.glow * (nearby(opened, NEAR, highest=True) - self.scene.ground)
            if self.haze:
                labels &= (heights > SURE * self.scene.height) | (_steepest(opened) > self.haze * self.scene.height)
        return labels


def _steepest(opened: Section) -> Array:
    """The greatest step within REACH."""
    steps = Span.of(replace(opened, core=opened.region), STEP).rise
    return nearby(replace(opened, values=steps), REACH, highest=True)
