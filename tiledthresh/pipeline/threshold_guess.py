"""Guessing from a sample where the threshold will lie, so that the first pass has to keep only a bit or two of each
pixel.

The guess never changes the result. If the threshold falls outside the guessed range, the source is decoded again.
"""

import math
from collections.abc import Sequence

import numpy as np
from dask.task_spec import List, Task, TaskRef

from tiledthresh.block import Block, Filter, Plane, Region, filtered
from tiledthresh.engine.scratch.clipped import Clip
from tiledthresh.errors import NoThresholdError
from tiledthresh.graph.blocks import Blocks, deepened
from tiledthresh.graph.fitting import Compute
from tiledthresh.graph.tasks import Call, Graph, unique_key
from tiledthresh.measure.groups import BlockTask
from tiledthresh.measure.merging import Statistic, merge
from tiledthresh.methods.rules import Cuts
from tiledthresh.prepare.bands.damage import DAMAGE
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.recipe.painter import Painter
from tiledthresh.recipe.recipe import Recipe
from tiledthresh.recipe.state import GroupState
from tiledthresh.recipe.steps import Step, measuring_steps
from tiledthresh.source import Source

PATCH = 256  # pixels a side, or the fewest whole stored units that hold as many
FEWEST, MOST = 32, 128  # patches
SPARSE = 32  # no more than one patch in so many is read
FOLDS = 8  # each is left out in turn, which shows how far the threshold depends on the sample
ERRORS = 4  # standard errors on each side; with eight folds, chance gets beyond them once in 200
WIDEST = 0.2  # the share of the pixels in a range that is still cheaper to keep than all of them
_STRIDES = (0.8191725134, 0.6710436067, 0.5497004779)  # Roberts' sequence: even in three dimensions, and never periodic
Patch = tuple[Sequence[Plane], Region]


def guess_range(recipe: Recipe, compute: Compute) -> Clip | None:
    """Return the range in which the threshold very likely lies, or None if the image is small or the sample unclear.

    The recipe must have one group of planes and one measuring step.
    """
    (step,), image = measuring_steps(recipe), recipe.image
    patches = _patches(image, step.halo + image.halo)
    if not patches:
        return None
    task = Call(_measure, (image.source, image.filters, step.halo, step.task(GroupState())))
    keys, last = [unique_key("fold") for _ in range(FOLDS)], unique_key("folds")
    graph: Graph = {key: Task(key, Call(task, (patches[fold::FOLDS],))) for fold, key in enumerate(keys)}
    graph[last] = Task(last, list, List(*map(TaskRef, keys)))
    try:
        return _range(step, compute(graph, last))
    except NoThresholdError:
        return None


def thresholds_of(painter: Painter | None) -> list[float] | None:
    """Return the painter's thresholds if all that it does is compare pixels with them, and otherwise None."""
    rules = [painter.rule, *([painter.loose] if painter.loose else [])] if painter else []
    cuts = [rule for rule in rules if isinstance(rule, Cuts)]
    return [each for rule in cuts for each in rule.thresholds] if rules and cuts == rules else None


def _patches(image: ImageRecord, reach: int) -> list[Patch]:
    """Choose the patches to sample, spread evenly over the image. Return none if it is too small to be worth it."""
    t, c, z, tall, wide = image.source.storage.unit
    side = max(PATCH // math.isqrt(t * c * z), 1)
    wide *= -(-side // wide)
    tall *= -(-(side**2) // (min(wide, image.grid.shape[4]) * tall))
    blocks = Blocks.of(image.grid, deepened((t, c, z), image.grid, tall, wide, 0), tall, wide, 4 * reach)
    count = min(math.prod(blocks.shape) // SPARSE, MOST)
    if count < FEWEST or min(blocks.region(0, 0).shape) < 4 * reach:
        return []
    places = ((0.5 + np.arange(count)[:, None] * _STRIDES) % 1 * blocks.shape).astype(int).tolist()
    return [(blocks.slabs[slab], blocks.region(row, column)) for slab, row, column in places]


def _measure(source: Source, filters: Sequence[Filter], halo: int, task: BlockTask, patches: list[Patch]) -> Statistic:
    """Measure some patches. Each patch's border serves as its halo, which spares decoding its neighbours."""
    found, reach = None, halo + sum(each.halo for each in filters)
    for planes, region in patches:
        block = Block(*source.read(planes, region, {DAMAGE: []}), planes, region, region.grown(-reach))
        found = merge(found, task(filtered(block, filters, halo)))
    return found


def _range(step: Step, folds: list[Statistic]) -> Clip | None:
    """Return the range around the sample's threshold, or None if it holds too many of the pixels.

    The standard error is found by the jackknife. The range is widened by one 256th of the values' span, which is the
    step of a method that reads the histogram in 256 bins.
    """
    whole = step.learn(GroupState(), merge(*folds))
    others = [step.learn(GroupState(), merge(*folds[:out], *folds[out + 1 :])) for out in range(FOLDS)]
    own, *rest = (thresholds_of(each.painter) for each in (whole, *others))
    histogram = whole.estimate.histogram if whole.estimate else None
    if not own or not all(rest) or histogram is None or not histogram.total:
        return None
    with np.errstate(all="ignore"):
        error = float(np.std(np.array(rest, float), axis=0).max()) * math.sqrt(FOLDS - 1)
    margin = ERRORS * error + (histogram.maximum - histogram.minimum) / 256
    low, high = min(own) - margin, max(own) + margin
    share = histogram.counts[(histogram.edges > low) & (histogram.edges <= high)].sum() / histogram.total
    return Clip(low, high, float(share)) if math.isfinite(margin) and share <= WIDEST else None
