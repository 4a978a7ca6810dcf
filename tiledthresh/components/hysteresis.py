"""Hysteresis: keeping the objects that hold a seed."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from tiledthresh.block import Array, Block, Plane, Region
from tiledthresh.components.facts import Facts
from tiledthresh.components.in_block import Components
from tiledthresh.components.pieces import Pieces, Verdicts
from tiledthresh.components.seams import join
from tiledthresh.components.space import Space


class Growth(NamedTuple):
    """A block's report, as a statistic."""

    pieces: list[Pieces]
    seeds: int  # pixels
    seeded: int  # the pixels of the components that hold a seed within the block


@dataclass(frozen=True, eq=False)
class Grower:
    """Drops the components of `labels` in which `seeds`, a mask of the same shape, is nowhere 1."""

    space: Space
    verdicts: Verdicts = field(default_factory=Verdicts)  # whether each piece is dropped
    seeds: int = 0  # pixels, in the whole image
    grown: int = 0  # the seeds included

    def report(self, labels: Array, seeds: Array, block: Block) -> Growth:
        found = Components.of(labels, block.planes, block.core, self.space)
        seeded, sizes = found.holding(seeds, 1), found.sizes()
        pieces = found.pieces(seeded, Facts(sums={"size": sizes}))
        return Growth(pieces, int(np.count_nonzero(seeds == 1)), int(sizes[seeded].sum()))

    def settled(self, growth: Growth) -> "Grower":
        """The grower with a verdict on every piece: one that met no seeded component is dropped."""
        verdicts = Verdicts()
        grown = growth.seeded + sum(int(each.facts.sums["size"].sum()) for each in growth.pieces)
        for joined in join(growth.pieces, self.space):
            joined.give(verdicts, np.ones(joined.count, bool), decided=False)
            grown -= int(joined.facts.sums["size"].sum())
        return replace(self, verdicts=verdicts, seeds=growth.seeds, grown=grown)

    def within(self, planes: Sequence[Plane], region: Region) -> "Grower":
        return replace(self, verdicts=self.verdicts.within(planes, region))

    def __call__(self, labels: Array, seeds: Array, block: Block) -> None:
        found = Components.of(labels, block.planes, block.core, self.space)
        seeded = found.holding(seeds, 1)
        found.paint(labels, found.overruled(~seeded, seeded, self.verdicts), 0)
