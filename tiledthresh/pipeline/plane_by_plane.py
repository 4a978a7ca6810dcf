"""Running a recipe on many small planes that each have their own threshold, such as the frames of a movie.

One task takes its planes through every step. The source is then read only once, no histogram is stored or sent, and
the thresholds are chosen on all the threads at once.
"""

from collections.abc import Iterator, Sequence
from functools import partial

from tiledthresh.block import Block
from tiledthresh.engine.sweep import Engine, Pass, same_task_everywhere
from tiledthresh.graph.blocks import slab_of
from tiledthresh.graph.tasks import Call
from tiledthresh.measure.merging import Statistic, merge
from tiledthresh.recipe.deciding import first_state
from tiledthresh.recipe.recipe import Recipe
from tiledthresh.recipe.state import GroupState, States
from tiledthresh.recipe.steps import Step, steps_before_output

_JOURNAL_KEY = "planes"
_BATCH = 16  # planes that take a step one after the other, while its code is in the processor's cache


def suits(engine: Engine, recipe: Recipe) -> bool:
    """Whether the recipe can be run in this way."""
    if not recipe.processing.per_plane or recipe.keeps_details or recipe.measured is not recipe.image:
        return False
    whole_planes = engine.plan.blocks(recipe.image).shape[1:] == (1, 1)
    # A recipe is never sent to other processes, and a run that began pass by pass has to go on in that way.
    return whole_planes and engine.in_process and engine.journal.stages <= {_JOURNAL_KEY}


def run_steps(engine: Engine, recipe: Recipe, states: States, last: Step) -> Iterator[Statistic]:
    """Run the recipe's steps and then `last`, and yield the counts that `last` gives for each slab of planes.

    Afterwards `states` holds each plane's estimate, and nothing else.
    """
    task = Call(_run_planes, ([*steps_before_output(recipe), last], first_state(recipe)))
    job = Pass(
        _JOURNAL_KEY,
        last.stage,
        same_task_everywhere(task),
        group=partial(slab_of, engine.plan.layout.depth),
        beside=last.beside,
    )
    for _, (estimates, counts) in engine.sweep(recipe.image, job):
        states.update({plane: GroupState(estimate=estimate) for plane, estimate in estimates})
        yield counts


def _run_planes(steps: Sequence[Step], start: GroupState, block: Block) -> Statistic:
    """Return the estimate of each plane of a block, and the merged counts of the last step without its histograms."""
    estimates, totals = [], []
    for first in range(0, len(block.planes), _BATCH):
        planes = [block.part(at, at + 1) for at in range(first, min(first + _BATCH, len(block.planes)))]
        states = [start] * len(planes)
        for step in steps:
            results = [step.task(state)(plane) for state, plane in zip(states, planes, strict=True)]
            states = [step.learn(*each).without_details() for each in zip(states, results, strict=True)]
        estimates += [(plane.planes[0], state.estimate) for plane, state in zip(planes, states, strict=True)]
        totals += [(tally, None, weight) for tally, _, weight in results]
    return estimates, merge(*totals)
