"""The base class of the methods that compute each pixel's threshold from the square window around it."""

from dataclasses import dataclass

from tiledthresh.block import ImageInfo, is_narrow
from tiledthresh.methods.base import Measurements, Method
from tiledthresh.methods.estimate import Estimate, describe
from tiledthresh.methods.rules import Rule

# A float sum carries rounding error. A pixel this close to its threshold, relatively, is on it; otherwise
# a flat area would turn into noise wherever the threshold is the mean itself.
ROUNDING = 2.0**-43


@dataclass(frozen=True)
class WindowMethod(Method):
    """A method whose threshold is a formula of each pixel's window.

    A subclass writes `halo` and `_rule`. One that must measure the image first writes `passes` and `decide` instead of
    `_rule`.
    """

    family = "local"

    def decide(self, measurements: Measurements, info: ImageInfo) -> tuple[Estimate, Rule]:
        return describe(measurements.histogram, ()), self._rule(info)

    def _rule(self, info: ImageInfo) -> Rule:
        """Return the rule that applies the formula to an image of this kind."""
        raise NotImplementedError

    def work(self, info: ImageInfo) -> float:
        return 4 if is_narrow(info.dtype) else 56
