"""The passes that tidy a mask once the thresholds are known: hysteresis, then small objects, then small holes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from tiledthresh.block import Array, Block
from tiledthresh.components.hysteresis import Grower, Growth
from tiledthresh.components.pieces import Pieces
from tiledthresh.components.size_filter import Cleaner
from tiledthresh.components.space import Space
from tiledthresh.engine.scratch.clipped import Clip
from tiledthresh.errors import UsageError
from tiledthresh.grid import Grid
from tiledthresh.methods.base import Method
from tiledthresh.methods.rules import Cuts
from tiledthresh.options import Processing
from tiledthresh.recipe.painter import Painter

FLOOD = 5  # times the area of the seeds
SaveMarks = Callable[[Block], None]  # saves what a pass saw of a block


class Cleaned(NamedTuple):
    painter: Painter
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Growing:
    grower: Grower
    may_flood: bool = True
    clip = Clip(0, 1, share=1)

    def measure(self, painter: Painter, save: SaveMarks | None, block: Block) -> Growth:
        loose, seeds = painter.loose_and_seeds(painter.prepared(block))
        if save:
            save(_marked(block, loose + (loose & seeds)))
        return self.grower.report(loose, seeds, block)

    def from_marks(self, painter: Painter) -> Painter:
        """The painter for what `measure` kept: 2 for a seed, and 1 for what it may grow into."""
        return replace(painter, loose=Cuts((0,), False), rule=Cuts((1,), False))

    def learn(self, painter: Painter, found: Growth) -> Cleaned:
        grower = self.grower.settled(Growth(*found))  # merging makes a plain tuple of it
        return Cleaned(replace(painter, grower=grower), _flood_warnings(grower) if self.may_flood else ())


@dataclass(frozen=True, eq=False)
class Sizing:
    cleaner: Cleaner
    clip = Clip(0, 0)

    def measure(self, painter: Painter, save: SaveMarks | None, block: Block) -> list[Pieces]:
        labels = painter.labels(block)
        if save:
            save(_marked(block, labels))
        return self.cleaner.report(labels, block)

    def from_marks(self, painter: Painter) -> Painter:
        """The painter for what `measure` kept: the mask so far."""
        return replace(painter, rule=Cuts((0,), False), loose=None, grower=None)

    def learn(self, painter: Painter, found: list[Pieces]) -> Cleaned:
        return Cleaned(replace(painter, cleaners=(*painter.cleaners, self.cleaner.settled(found))))


Cleaning = Growing | Sizing


def _marked(block: Block, marks: Array) -> Block:
    """Marks for the block's core, which are invalid where they are no mask's."""
    return Block(marks, marks <= 2 if marks.max() > 2 else None, block.planes, block.core, block.core)


def joined_depth(processing: Processing, grid: Grid) -> int | None:
    """The number of planes that the cleanings join, if they do. A single plane is no volume: it has no cavities."""
    return grid.shape[2] if processing.through_z and processing.cleans and grid.shape[2] > 1 else None


def cleanings(method: Method, processing: Processing, grid: Grid) -> list[Cleaning]:
    """In the order in which they act. Sizes must be in pixels by now."""
    depth = joined_depth(processing, grid)
    objects, holes = Space(grid.whole, depth=depth), Space(grid.whole, holes=True, depth=depth)
    limits = {objects: processing.min_size, holes: processing.fill_holes}
    sizings = [Sizing(Cleaner(space, int(limit))) for space, limit in limits.items() if limit]
    if method.has_seeds:  # plane by plane, as its windows are
        return [Growing(Grower(Space(grid.whole)), may_flood=False), *sizings]
    return [Growing(Grower(objects)), *sizings] if processing.hysteresis else [*sizings]


def check_cleaning(method: Method, processing: Processing, grid: Grid) -> None:
    if processing.per_plane and joined_depth(processing, grid):
        raise UsageError(
            "--per-plane finishes each plane alone, so --min-size, --fill-holes and --hysteresis cannot follow "
            "objects through z with it; leave out --per-plane or --connect zyx, or store the mask uncleaned "
            "and apply the sizes to that with -m manual -p value=0 --connect zyx"
        )
    sizing = processing.min_size or processing.fill_holes
    if method.zoom > 1 and (processing.values != "mask" or sizing):
        raise UsageError("--values, --min-size and --fill-holes need a mask of the image's size; pass -p expand=false")
    if sizing and method.class_count > 2:
        raise UsageError("--min-size and --fill-holes need two classes; pass --min-size 0 --fill-holes 0 for more")
    if processing.hysteresis and not method.has_one_threshold:
        raise UsageError(
            f"--hysteresis needs two classes and one threshold for the whole image, which {method.name} does not "
            "give here; choose a method such as otsu, or pass --hysteresis 0"
        )


def _flood_warnings(grower: Grower) -> tuple[str, ...]:
    if grower.grown <= FLOOD * grower.seeds:
        return ()
    return (
        f"--hysteresis grew the foreground to over {FLOOD} times the area that passes the threshold itself, so it "
        "may have flooded the background; look at the mask, and try a smaller --hysteresis",
    )
