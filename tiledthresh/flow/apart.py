"""For a stack of many small planes with a threshold each: one task takes its planes through every step.

The source is then read once, no histogram is stored or sent, and the method decides on every worker.
"""

from collections.abc import Iterator, Sequence

from tiledthresh.block import Block, Plane
from tiledthresh.engine.sweep import Engine, Pass, everywhere
from tiledthresh.engine.threads import Threads
from tiledthresh.flow.passes import learnt
from tiledthresh.flow.recipe import Known, Recipe, Step
from tiledthresh.graph.tasks import Call
from tiledthresh.measure.statistic import Statistic

_KEY = "planes"


def fits_apart(engine: Engine, recipe: Recipe) -> bool:
    """A recipe is not sent to other processes, and a run that began pass by pass goes on so."""
    if not recipe.processing.per_plane or not recipe.blank.findings.brief or recipe.measured is not recipe.image:
        return False
    whole_planes = engine.plan.blocks(recipe.image).shape[1:] == (1, 1)
    return whole_planes and isinstance(engine.workers, Threads) and engine.journal.stages <= {_KEY}


def take_apart(engine: Engine, recipe: Recipe, known: dict[Plane, Known], last: Step) -> Iterator[Statistic]:
    """As `take`, but all that is then `known` of a plane is its estimate. The results have no profile."""
    task = Call(_through, ([*recipe.steps, last], recipe.start(), len(known)))
    for plane, (estimate, result) in engine.sweep(
        recipe.image, Pass(_KEY, last.stage, everywhere(task), group=recipe.group)
    ):
        known[plane] = Known(estimate=estimate)
        yield result


def _through(steps: Sequence[Step], known: Known, planes: int, block: Block) -> Statistic:
    for step in steps:
        result = step.task(known)(block)
        known = learnt(step, known, result, planes)
    counts, _, weight = result
    return known.estimate, (counts, None, weight)
