"""Dropping small objects and filling small holes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from tiledthresh.block import NODATA, Array, Block, Plane, Region
from tiledthresh.components.facts import Facts
from tiledthresh.components.in_block import Components
from tiledthresh.components.pieces import Pieces, Verdicts
from tiledthresh.components.seams import join
from tiledthresh.components.space import Space


@dataclass(frozen=True, eq=False)
class Cleaner:
    """Flips the components of fewer than `limit` pixels, but no hole that touches the image's edge or no-data."""

    space: Space
    limit: int
    verdicts: Verdicts = field(default_factory=Verdicts)  # whether each piece is flipped

    def report(self, labels: Array, block: Block) -> list[Pieces]:
        found = Components.of(labels, block.planes, block.core, self.space)
        sizes = found.sizes()
        return found.pieces(self._kept(found, sizes, labels), Facts(sums={"size": sizes}))

    def settled(self, reports: Sequence[Pieces]) -> "Cleaner":
        """The cleaner with a verdict on every piece."""
        verdicts = Verdicts()
        for joined in join(reports, self.space):
            joined.give(verdicts, joined.facts.sums["size"] < self.limit, decided=False)
        return replace(self, verdicts=verdicts)

    def within(self, planes: Sequence[Plane], region: Region) -> "Cleaner":
        return replace(self, verdicts=self.verdicts.within(planes, region))

    def __call__(self, labels: Array, block: Block) -> None:
        found = Components.of(labels, block.planes, block.core, self.space)
        kept = self._kept(found, found.sizes(), labels)
        found.paint(labels, found.overruled(~kept, kept, self.verdicts), 1 if self.space.holes else 0)

    def _kept(self, found: Components, sizes: Array, labels: Array) -> Array:
        """The components that stay, whatever lies beyond the block."""
        kept = sizes >= self.limit
        if self.space.holes:
            kept |= found.at_edge()
            if labels.max() == NODATA:
                kept |= found.holding(labels, NODATA)
        return kept
