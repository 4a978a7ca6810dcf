"""Hysteresis across blocks: keeps the objects of a loose mask that hold a seed, which is a pixel of a strict mask."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from tiledthresh.block import Array, Block, Plane, Region
from tiledthresh.components.facts import ComponentFacts
from tiledthresh.components.in_block import Components
from tiledthresh.components.pieces import Pieces, Verdicts
from tiledthresh.components.seams import join
from tiledthresh.components.space import Space


class SeedReport(NamedTuple):
    """What one block reports about its seeds. The reports of all the blocks merge as a statistic."""

    pieces: list[Pieces]
    seeds: int  # the number of seed pixels
    seeded: int  # the pixels of the components that hold a seed within the block


@dataclass(frozen=True, eq=False)
class HysteresisFilter:
    """Drops the components of a mask `labels` in which `seeds`, a mask of the same shape, is nowhere 1.

    Call `report` on every block, pass the merged reports to `settled`, and call the result on every block.
    """

    space: Space
    verdicts: Verdicts = field(default_factory=Verdicts)  # whether each piece is dropped
    seeds: int = 0  # the number of seed pixels in the whole image
    grown: int = 0  # the number of pixels that are kept, the seeds included

    def report(self, labels: Array, seeds: Array, block: Block) -> SeedReport:
        """Find a block's components, and report those whose fate depends on other blocks."""
        found = Components.of(labels, block.planes, block.core, self.space)
        seeded, sizes = found.holding(seeds, 1), found.sizes()
        pieces = found.pieces(seeded, ComponentFacts(sums={"size": sizes}))
        return SeedReport(pieces, int(np.count_nonzero(seeds == 1)), int(sizes[seeded].sum()))

    def settled(self, growth: SeedReport) -> "HysteresisFilter":
        """Return a copy with a verdict on every piece: one that joins no seeded component is dropped."""
        verdicts = Verdicts()
        grown = growth.seeded + sum(int(each.facts.sums["size"].sum()) for each in growth.pieces)
        for joined in join(growth.pieces, self.space):
            joined.give(verdicts, np.ones(joined.count, bool), decided=False)
            grown -= int(joined.facts.sums["size"].sum())
        return replace(self, verdicts=verdicts, seeds=growth.seeds, grown=grown)

    def within(self, planes: Sequence[Plane], region: Region) -> "HysteresisFilter":
        """Return a copy with only the verdicts that this region needs, for sending to a worker."""
        return replace(self, verdicts=self.verdicts.within(planes, region))

    def __call__(self, labels: Array, seeds: Array, block: Block) -> None:
        """Set the components of one block that have no seed to 0, in place."""
        found = Components.of(labels, block.planes, block.core, self.space)
        seeded = found.holding(seeds, 1)
        found.paint(labels, found.with_verdicts(~seeded, seeded, self.verdicts), 0)
