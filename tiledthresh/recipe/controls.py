"""`--correction`, `--lower-bound` and `--upper-bound`, with which the user moves a global threshold."""

import sys
from dataclasses import dataclass, replace

from tiledthresh.errors import UsageError
from tiledthresh.methods.base import Method
from tiledthresh.methods.bounds import ThresholdRange
from tiledthresh.methods.estimate import Estimate, describe
from tiledthresh.methods.rules import Rule
from tiledthresh.options import Processing

_FINITE = ThresholdRange(-sys.float_info.max, sys.float_info.max)


@dataclass(frozen=True)
class Controls:
    """The threshold is first multiplied by `correction`, and then brought within `bounds`."""

    correction: float
    bounds: ThresholdRange

    @classmethod
    def of(cls, processing: Processing) -> "Controls":
        return cls(processing.correction, ThresholdRange(processing.lower_bound, processing.upper_bound))

    def check(self, method: Method) -> None:
        """Raise `UsageError` if the bounds are the wrong way round, or if the method has no single threshold."""
        low, high = self.bounds.low, self.bounds.high
        if low is not None and high is not None and low > high:
            raise UsageError(f"--lower-bound ({low:g}) is above --upper-bound ({high:g})")
        if self._are_set and not method.has_one_threshold:
            raise UsageError(
                "--correction, --lower-bound and --upper-bound need two classes and one threshold that decides the "
                f"whole image, which {method.name} does not give here; use its parameters, or a method such as otsu"
            )

    def applied(self, estimate: Estimate, rule: Rule) -> tuple[Estimate, Rule]:
        """Return the method's decision with its threshold moved. If it found no foreground, that stands."""
        if not self._are_set or not estimate.thresholds:
            return estimate, rule
        (found,) = estimate.thresholds
        corrected = found if self.correction == 1 else _FINITE.nearest(found * self.correction)
        used = self.bounds.nearest(corrected)
        moved = rule.at(used)
        if moved is None:
            return estimate, rule
        assert estimate.histogram is not None
        evidence = describe(estimate.histogram, (used,))
        warnings = estimate.warnings + self.bounds.notes(corrected)
        return replace(evidence, converged=estimate.converged, curve=estimate.curve, warnings=warnings), moved

    @property
    def _are_set(self) -> bool:
        return self.correction != 1 or self.bounds != ThresholdRange()
