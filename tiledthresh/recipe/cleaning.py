"""The passes that tidy a mask once the thresholds are known: hysteresis, then small objects, then small holes.

An object can span many blocks. So each cleaning first takes a pass in which `measure` reports what every block holds,
and `learn` then joins the reports and adds the verdicts to the painter. `measure` can also save the mask that it saw as
"marks", which the next pass reads in place of the source.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from tiledthresh.block import Array, Block
from tiledthresh.components.hysteresis import HysteresisFilter, SeedReport
from tiledthresh.components.pieces import Pieces
from tiledthresh.components.size_filter import SizeFilter
from tiledthresh.components.space import Space
from tiledthresh.engine.scratch.clipped import Clip
from tiledthresh.errors import UsageError
from tiledthresh.grid import Grid
from tiledthresh.methods.base import Method
from tiledthresh.methods.rules import Cuts
from tiledthresh.options import Processing
from tiledthresh.recipe.painter import Painter

FLOOD = 5  # growing to more than this many times the area of the seeds gets a warning
SaveMarks = Callable[[Block], None]  # saves the mask that a pass saw of a block


class Cleaned(NamedTuple):
    painter: Painter
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Hysteresis:
    """Hysteresis: keep the objects of a looser threshold that hold a seed, which is a pixel past the strict one."""

    grower: HysteresisFilter
    may_flood: bool = True
    clip = Clip(0, 1, share=1)

    def measure(self, painter: Painter, save: SaveMarks | None, block: Block) -> SeedReport:
        loose, seeds = painter.loose_and_seeds(painter.prepared(block))
        if save:
            save(_marked(block, loose + (loose & seeds)))
        return self.grower.report(loose, seeds, block)

    def from_marks(self, painter: Painter) -> Painter:
        """Return the painter for the saved marks, in which 2 is a seed and 1 is what a seed may grow into."""
        return replace(painter, loose=Cuts((0,), False), rule=Cuts((1,), False))

    def learn(self, painter: Painter, found: SeedReport) -> Cleaned:
        grower = self.grower.settled(SeedReport(*found))  # merging makes a plain tuple of it
        return Cleaned(replace(painter, grower=grower), _flood_warnings(grower) if self.may_flood else ())


@dataclass(frozen=True, eq=False)
class SizeLimit:
    """`--min-size` or `--fill-holes`: flip the objects or the holes that are too small."""

    cleaner: SizeFilter
    clip = Clip(0, 0)

    def measure(self, painter: Painter, save: SaveMarks | None, block: Block) -> list[Pieces]:
        labels = painter.labels(block)
        if save:
            save(_marked(block, labels))
        return self.cleaner.report(labels, block)

    def from_marks(self, painter: Painter) -> Painter:
        """Return the painter for the saved marks, which are the mask so far."""
        return replace(painter, rule=Cuts((0,), False), loose=None, grower=None)

    def learn(self, painter: Painter, found: list[Pieces]) -> Cleaned:
        return Cleaned(replace(painter, cleaners=(*painter.cleaners, self.cleaner.settled(found))))


Cleaning = Hysteresis | SizeLimit


def _marked(block: Block, marks: Array) -> Block:
    """Return marks as a block of the core's size. Any value above 2 is no-data."""
    return Block(marks, marks <= 2 if marks.max() > 2 else None, block.planes, block.core, block.core)


def joined_depth(processing: Processing, grid: Grid) -> int | None:
    """Return how many planes along z the cleanings join, or None if each plane is cleaned alone."""
    return grid.shape[2] if processing.through_z and processing.cleans and grid.shape[2] > 1 else None


def cleanings(method: Method, processing: Processing, grid: Grid) -> list[Cleaning]:
    """Return the cleanings in the order in which they act. Sizes must already be in pixels."""
    depth = joined_depth(processing, grid)
    objects, holes = Space(grid.whole, depth=depth), Space(grid.whole, holes=True, depth=depth)
    limits = {objects: processing.min_size, holes: processing.fill_holes}
    sizings = [SizeLimit(SizeFilter(space, int(limit))) for space, limit in limits.items() if limit]
    if method.has_seeds:  # plane by plane, as its windows are
        return [Hysteresis(HysteresisFilter(Space(grid.whole)), may_flood=False), *sizings]
    return [Hysteresis(HysteresisFilter(objects)), *sizings] if processing.hysteresis else [*sizings]


def check_cleaning(method: Method, processing: Processing, grid: Grid) -> None:
    """Raise `UsageError` if the clean-up options do not suit the method or each other."""
    if "z" in processing.separate_axes and joined_depth(processing, grid):
        raise UsageError(
            f"{processing.per_flag} finishes each plane alone, so --min-size, --fill-holes and --hysteresis cannot "
            f"follow objects through z with it; leave out {processing.per_flag} or --connect zyx, or store the mask "
            "uncleaned and apply the sizes to that with -m manual -p value=0 --connect zyx"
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


def _flood_warnings(grower: HysteresisFilter) -> tuple[str, ...]:
    if grower.grown <= FLOOD * grower.seeds:
        return ()
    return (
        f"--hysteresis grew the foreground to over {FLOOD} times the area that passes the threshold itself, so it "
        "may have flooded the background; look at the mask, and try a smaller --hysteresis",
    )
