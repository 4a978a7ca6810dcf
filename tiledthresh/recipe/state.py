"""What the passes of a run have learnt so far about one group of planes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from tiledthresh.block import Array, Block, Plane, Region
from tiledthresh.methods.base import Measurements
from tiledthresh.methods.estimate import Estimate
from tiledthresh.recipe.painter import Painter


@dataclass(frozen=True)
class GroupState:
    """First `measurements` fill up. Once the method has decided, `estimate` and `painter` take their place."""

    measurements: Measurements = field(default_factory=Measurements)
    warnings: tuple[str, ...] = ()  # those that did not come from the method's decision
    estimate: Estimate | None = None
    painter: Painter | None = None

    def within(self, planes: Sequence[Plane], region: Region) -> "GroupState":
        """Return the state with only what this part of the image needs, so that less is sent to a worker."""
        return replace(self, painter=self.painter.within(planes, region)) if self.painter else self

    def with_warnings(self, warnings: tuple[str, ...]) -> "GroupState":
        """Add warnings that arose after the decision."""
        assert self.estimate
        estimate = replace(self.estimate, warnings=self.estimate.warnings + warnings)
        return replace(self, warnings=self.warnings + warnings, estimate=estimate)

    def without_details(self) -> "GroupState":
        """Drop the estimate's histogram and curve, which take much memory if there are thousands of groups."""
        if self.estimate and (self.estimate.curve or self.estimate.histogram):
            return replace(self, estimate=replace(self.estimate, curve=None, histogram=None))
        return self

    def paint(self, block: Block) -> Array:
        assert self.painter
        return self.painter(block)


States = dict[Plane, GroupState]  # by group
