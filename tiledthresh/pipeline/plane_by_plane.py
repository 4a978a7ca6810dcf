"""For a stack of many small planes with a threshold each: one task takes its planes through every step.

The source is then read once, no histogram is stored or sent, and the method decides on every worker.
"""

from collections.abc import Iterator, Sequence
from functools import partial

from tiledthresh.block import Block, Plane
from tiledthresh.engine.sweep import Engine, Pass, same_task_everywhere
from tiledthresh.graph.blocks import slab_of
from tiledthresh.graph.tasks import Call
from tiledthresh.measure.merging import Statistic, merge
from tiledthresh.pipeline.passes import learnt
from tiledthresh.pipeline.recipe.recipe import GroupState, Recipe, Step

_KEY = "planes"
_BATCH = 16  # planes that take a step one after the other, while its code is in the cache


def fits_apart(engine: Engine, recipe: Recipe) -> bool:
    """A recipe is not sent to other processes, and a run that began pass by pass goes on so."""
    if not recipe.processing.per_plane or not recipe.blank.measurements.brief or recipe.measured is not recipe.image:
        return False
    whole_planes = engine.plan.blocks(recipe.image).shape[1:] == (1, 1)
    return whole_planes and engine.in_process and engine.journal.stages <= {_KEY}


def take_apart(engine: Engine, recipe: Recipe, known: dict[Plane, GroupState], last: Step) -> Iterator[Statistic]:
    """As `take`, but all that is then `known` of a plane is its estimate. The results have no profile."""
    task = Call(_through, ([*recipe.steps, last], recipe.start(), len(known)))
    job = Pass(_KEY, last.stage, same_task_everywhere(task), group=partial(slab_of, engine.plan.layout.depth))
    for _, (estimates, result) in engine.sweep(recipe.image, job):
        known.update({plane: GroupState(estimate=estimate) for plane, estimate in estimates})
        yield result


def _through(steps: Sequence[Step], start: GroupState, groups: int, block: Block) -> Statistic:
    estimates, totals = [], []
    for first in range(0, len(block.planes), _BATCH):
        planes = [block.part(at, at + 1) for at in range(first, min(first + _BATCH, len(block.planes)))]
        known = [start] * len(planes)
        for step in steps:
            results = [step.task(each)(plane) for each, plane in zip(known, planes, strict=True)]
            known = [learnt(step, each, result, groups) for each, result in zip(known, results, strict=True)]
        estimates += [(plane.planes[0], each.estimate) for plane, each in zip(planes, known, strict=True)]
        totals += [(counts, None, weight) for counts, _, weight in results]
    return estimates, merge(*totals)
