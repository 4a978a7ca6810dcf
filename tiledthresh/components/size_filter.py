"""Drops small objects or fills small holes in a mask, judging each by its whole size across the blocks."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from tiledthresh.block import NODATA, Array, Block, Plane, Region
from tiledthresh.components.facts import ComponentFacts
from tiledthresh.components.in_block import Components
from tiledthresh.components.pieces import Pieces, Verdicts
from tiledthresh.components.seams import join
from tiledthresh.components.space import Space


@dataclass(frozen=True, eq=False)
class SizeFilter:
    """Flips the components of fewer than `limit` pixels: objects become 0 or, if `space.holes`, holes become 1.

    A hole that touches the image's edge or no-data is never filled. Call `report` on every block, pass all the reports
    to `settled`, and call the result on every block.
    """

    space: Space
    limit: int
    verdicts: Verdicts = field(default_factory=Verdicts)  # whether each piece is flipped

    def report(self, labels: Array, block: Block) -> list[Pieces]:
        """Find a block's components, and report those whose fate depends on other blocks."""
        found = Components.of(labels, block.planes, block.core, self.space)
        sizes = found.sizes()
        return found.pieces(self._kept(found, sizes, labels), ComponentFacts(sums={"size": sizes}))

    def settled(self, reports: Sequence[Pieces]) -> "SizeFilter":
        """Return a copy with a verdict on every piece, from the reports of all the blocks."""
        verdicts = Verdicts()
        for joined in join(reports, self.space):
            joined.give(verdicts, joined.facts.sums["size"] < self.limit, decided=False)
        return replace(self, verdicts=verdicts)

    def within(self, planes: Sequence[Plane], region: Region) -> "SizeFilter":
        """Return a copy with only the verdicts that this region needs, for sending to a worker."""
        return replace(self, verdicts=self.verdicts.within(planes, region))

    def __call__(self, labels: Array, block: Block) -> None:
        """Flip the small components of one block, in place."""
        found = Components.of(labels, block.planes, block.core, self.space)
        kept = self._kept(found, found.sizes(), labels)
        found.paint(labels, found.with_verdicts(~kept, kept, self.verdicts), 1 if self.space.holes else 0)

    def _kept(self, found: Components, sizes: Array, labels: Array) -> Array:
        """Return whether each component is sure to stay, whatever lies beyond the block."""
        kept = sizes >= self.limit
        if self.space.holes:
            kept |= found.at_edge()
            if labels.max() == NODATA:
                kept |= found.holding(labels, NODATA)
        return kept
