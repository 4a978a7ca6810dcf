"""Counts a mask's pixels in each region. All counts are integers, so they are the same for any blocks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tiledthresh.block import Array, Block, Plane, Region, as_rows
from tiledthresh.components.facts import ComponentFacts
from tiledthresh.components.in_block import Runs
from tiledthresh.engine.sweep import Engine, Pass
from tiledthresh.kernels import areas as kernels
from tiledthresh.measure.groups import BlockTask, by_time
from tiledthresh.tables.mask import Mask, classes
from tiledthresh.tables.pixel_sizes import PixelSizes
from tiledthresh.tables.regions.base import Regions, Spans, SpansOf

WORK = 12  # bytes for each pixel of a block: its classes and runs
LABELS_WORK = 24  # and more with a label image beside it
CLASS_PREFIX = "class_"  # starts the name of each class's sum
LARGEST_CLASS = 255  # that gets a sum of its own


def count_regions(
    engine: Engine, mask: Mask, regions: Regions, sizes: PixelSizes | None
) -> Iterator[tuple[Plane, ComponentFacts]]:
    """Yield each time and channel as its first plane, with a row of facts for each region.

    The sums are "pixels", "invalid", "foreground", one for each class and, on an uneven map, the foreground's "weight".
    """

    def task(planes: Sequence[Plane], extent: Region) -> BlockTask:
        return _Counter(regions.within(extent), sizes).count

    job = Pass("", "counting", task, group=by_time, any_blocks=regions.beside is None, beside=regions.beside)
    for group, parts in engine.sweep(mask.image, job):
        facts = ComponentFacts.concatenated([_NO_REGIONS, *parts])
        yield group, facts.merged(regions.numbers.searchsorted(facts.minima["region"]), regions.numbers.size)


def classes_counted(facts: ComponentFacts) -> set[int]:
    """Return the classes that have a sum of their own."""
    return {int(name.removeprefix(CLASS_PREFIX)) for name in facts.sums if name.startswith(CLASS_PREFIX)}


_NONE = np.zeros(0, np.int64)
_NO_REGIONS = ComponentFacts(
    sums=dict.fromkeys(("pixels", "invalid", "foreground"), _NONE),
    minima={"region": _NONE},
    maxima={"largest_class": _NONE},
)


@dataclass(frozen=True, eq=False)
class _Counter:
    spans_of: SpansOf
    sizes: PixelSizes | None

    def count(self, block: Block) -> list[ComponentFacts]:
        """Return the facts of the regions that meet a block. They are in a list, since lists merge as statistics."""
        foreground = Runs.of_any(as_rows(classes(block)))
        invalid = None if block.valid is None else Runs.of_any(as_rows(~block.valid).view(np.uint8))
        return [self._facts(spans, foreground, invalid, block.core) for spans in self.spans_of(block)]

    def _facts(self, spans: Spans, foreground: Runs, invalid: Runs | None, core: Region) -> ComponentFacts:
        numbers, owners = np.unique(spans.regions, return_inverse=True)
        # Classes above the largest that gets a column of its own are counted together.
        largest = min(int(foreground.classes.max(initial=0)), LARGEST_CLASS + 1)
        counted_as = foreground.classes.clip(0, largest).astype(np.uint16)

        def overlaps(runs: Runs, run_classes: Array, width: int, ends: Array, weights: Array) -> Array:
            out = np.zeros((numbers.size, width), np.int64)
            kernels.add_overlaps(runs.firsts, runs.spans, run_classes, spans.rows, ends, owners, weights, out)
            return out

        def total(runs: Runs, ends: Array, weights: Array) -> Array:
            return overlaps(runs, np.zeros(runs.classes.size, np.uint16), 1, ends, weights)[:, 0]

        ones = np.ones(owners.size, np.int64)
        by_class = overlaps(foreground, counted_as, largest + 1, spans.ends, ones)
        sums = {"pixels": np.zeros(numbers.size, np.int64), "foreground": by_class.sum(1)}
        np.add.at(sums["pixels"], owners, spans.ends[:, 1] - spans.ends[:, 0])
        if largest <= LARGEST_CLASS:
            sums |= {f"{CLASS_PREFIX}{each}": by_class[:, each].copy() for each in np.flatnonzero(by_class.any(0))}
        if invalid:
            sums["invalid"] = total(invalid, spans.ends, ones)
        if self.sizes and self.sizes.weights:
            strips = self.sizes.strips(spans.rows, spans.ends, core)
            sums["weight"] = np.sum([total(foreground, ends, weights) for ends, weights in strips], axis=0)
        return ComponentFacts(
            sums, minima={"region": numbers}, maxima={"largest_class": np.full(numbers.size, largest)}
        )
