"""The methods `wolf`, `nick` and `phansalkar`: successors of Niblack's and Sauvola's, for faint objects."""

from dataclasses import dataclass

import numpy as np

from tiledthresh.block import Array, ImageInfo, Section, is_narrow
from tiledthresh.kernels.windows import integral
from tiledthresh.limits import MAX_WINDOW
from tiledthresh.measure.merging import storable
from tiledthresh.measure.windows import window_moments
from tiledthresh.methods.base import Measurements, Survey, param
from tiledthresh.methods.estimate import Estimate, describe
from tiledthresh.methods.local.base import ROUNDING, WindowMethod
from tiledthresh.methods.rules import Cuts, Rule


@dataclass(frozen=True)
class Wolf(WindowMethod):
    """Sauvola's formula, scaled to the image's own contrast (Wolf and Jolion 2004).

    T = m - k (1 - s / R) (m - M), for the window's mean m and standard deviation s, the image's minimum M,
    and the largest s in the image, R.

    >>> import numpy as np, tiledthresh as tt
    >>> page = np.array([[200, 198, 180, 201, 199]], np.uint8)
    >>> tt.threshold(page, Wolf(window=3), foreground="dark").compute().tolist()
    [[0, 0, 1, 0, 0]]
    """

    name = "wolf"
    window: int = param(75, "the window's side", 1, MAX_WINDOW, odd=True)
    k: float = param(0.2, "how far from the mean to the image's minimum a flat window's threshold lies")

    def passes(self, info: ImageInfo) -> tuple[Survey | None, ...]:
        return (DeviationSurvey(self.window // 2),)

    def halo(self, info: ImageInfo) -> int:
        return self.window // 2

    def decide(self, measurements: Measurements, info: ImageInfo) -> tuple[Estimate, Rule]:
        histogram, largest = measurements.histogram, measurements.statistics[0].value
        estimate = describe(histogram, ())
        if histogram.minimum == histogram.maximum:
            return estimate, Cuts((), info.dark)
        terms = integral.Terms(
            k=float(self.k), per_range=1 / largest if largest else 0.0, lowest=float(histogram.minimum)
        )
        return estimate, WolfRule(self.window // 2, terms, info.dark)


@dataclass(frozen=True)
class Nick(WindowMethod):
    """Niblack's formula, lowered so that blank paper stays blank (Khurshid, Siddiqi, Faure and Vincent 2009).

    T = m + k sqrt(s^2 + m^2), for the window's mean m and standard deviation s.

    >>> import numpy as np, tiledthresh as tt
    >>> page = np.array([[200, 198, 60, 201, 199]], np.uint8)
    >>> tt.threshold(page, Nick(window=3), foreground="dark").compute().tolist()
    [[0, 0, 1, 0, 0]]
    """

    name = "nick"
    window: int = param(75, "the window's side", 1, MAX_WINDOW, odd=True)
    k: float = param(-0.2, "the share of the window's root mean square that is added to its mean")

    def halo(self, info: ImageInfo) -> int:
        return self.window // 2

    def _rule(self, info: ImageInfo) -> Rule:
        return NickRule(self.window // 2, integral.Terms(float(self.k)), info.dark)


@dataclass(frozen=True)
class Phansalkar(WindowMethod):
    """Sauvola's formula, raised where the window is dark (Phansalkar, More, Sabale and Joshi 2011).

    T = m (1 + p exp(-q m) + k (s / r - 1)), for the window's mean m and standard deviation s, with all
    values scaled so that the image spans 0 to 1.

    >>> import numpy as np, tiledthresh as tt
    >>> tt.threshold(np.array([[10, 11, 90, 10, 12]], np.uint8), Phansalkar(window=3)).compute().tolist()
    [[0, 0, 1, 0, 0]]
    """

    name = "phansalkar"
    window: int = param(31, "the window's side", 1, MAX_WINDOW, odd=True)
    k: float = param(0.25, "how far under the mean a flat, bright window's threshold lies")
    r: float = param(0.5, "the deviation's range, as a share of the image's", 0, open=True)
    p: float = param(2, "how far a black window's threshold is raised, in means", 0)
    q: float = param(10, "how fast that fades as the window brightens", 0)

    def passes(self, info: ImageInfo) -> tuple[Survey | None, ...]:
        return (None,)

    def halo(self, info: ImageInfo) -> int:
        return self.window // 2

    def decide(self, measurements: Measurements, info: ImageInfo) -> tuple[Estimate, Rule]:
        histogram = measurements.histogram
        estimate, span = describe(histogram, ()), histogram.maximum - histogram.minimum
        if not span:
            return estimate, Cuts((), info.dark)
        terms = integral.Terms(
            k=float(self.k),
            per_range=1 / self.r / span,
            lowest=float(histogram.minimum),
            p=float(self.p),
            q=self.q / span,
        )
        return estimate, PhansalkarRule(self.window // 2, terms, info.dark)


@storable
@dataclass(frozen=True)
class Largest:
    """A statistic that keeps the largest of its parts."""

    value: float

    def __add__(self, other: "Largest") -> "Largest":
        return Largest(max(self.value, other.value))


@dataclass(frozen=True)
class DeviationSurvey:
    """Measures the largest standard deviation of any valid pixel's window, whose radius is `halo`."""

    halo: int

    def given(self, measurements: Measurements) -> "DeviationSurvey":
        return self

    def __call__(self, section: Section) -> Largest:
        if is_narrow(section.values.dtype):
            return Largest(integral.largest_deviation(section.values, section.validity, self.halo, section.bounds))
        deviation = window_moments(section, self.halo).deviation
        counted = np.isfinite(deviation)
        if section.valid is not None:
            counted &= section.valid[section.core.within(section.region)]
        return Largest(float(deviation.max(where=counted, initial=0)))


@dataclass(frozen=True)
class FormulaRule(Rule):
    """Marks the pixels above a formula of their window's mean and deviation. There is a subclass for each formula."""

    radius: int
    terms: integral.Terms
    dark: bool

    def __call__(self, section: Section) -> Array:
        if is_narrow(section.values.dtype):
            return integral.by_formula(section, self.radius, self.formula(), self.terms, self.dark)
        mean, deviation = window_moments(section, self.radius)
        with np.errstate(all="ignore"):
            threshold = self.threshold(mean, deviation) + np.abs(mean) * ROUNDING
            return ((section.values[section.core.within(section.region)] > threshold) != self.dark).view(np.uint8)

    def formula(self) -> int:
        """Return the formula's number in the kernel, which serves integers of up to 16 bits."""
        raise NotImplementedError

    def threshold(self, mean: Array, deviation: Array) -> Array:
        """Return the formula's value, for all other types."""
        raise NotImplementedError


class WolfRule(FormulaRule):
    def formula(self) -> int:
        return integral.WOLF

    def threshold(self, mean: Array, deviation: Array) -> Array:
        k, per_range, lowest, *_ = self.terms
        return mean + k * (deviation * per_range - 1) * (mean - lowest)


class NickRule(FormulaRule):
    def formula(self) -> int:
        return integral.NICK

    def threshold(self, mean: Array, deviation: Array) -> Array:
        return mean + self.terms.k * np.hypot(mean, deviation)


class PhansalkarRule(FormulaRule):
    def formula(self) -> int:
        return integral.PHANSALKAR

    def threshold(self, mean: Array, deviation: Array) -> Array:
        k, per_range, lowest, p, q = self.terms
        height = mean - lowest
        threshold: Array = mean + height * (p * np.exp(-q * height) + k * (deviation * per_range - 1))
        return threshold
