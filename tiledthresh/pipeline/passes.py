"""A recipe's steps as passes of the engine, and reporting what they found."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from tiledthresh.block import Plane, Region
from tiledthresh.engine.plan import Demand, make_plan, shared_plan
from tiledthresh.engine.sweep import Engine, Pass
from tiledthresh.engine.workers.choose import workers_for
from tiledthresh.measure.groups import BlockTask
from tiledthresh.measure.merging import Statistic
from tiledthresh.methods.estimate import Estimate
from tiledthresh.options import Execution
from tiledthresh.pipeline.recipe.recipe import MAX_DETAILED, GroupState, Recipe, Step
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.result import Result
from tiledthresh.storage import Local


@contextmanager
def reading_engine(images: Sequence[ImageRecord], demand: Demand, execution: Execution) -> Iterator[Engine]:
    """An engine for passes that store nothing, with a plan that suits every image."""
    with (
        tempfile.TemporaryDirectory(prefix="tiledthresh-", ignore_cleanup_errors=True) as folder,
        workers_for(execution) as workers,
    ):
        resources = replace(workers.resources, scratch=workers.local)
        plan = shared_plan([make_plan(image, demand, resources, execution.block) for image in images])
        workers.start(plan.threads)
        workers.check([file for image in images for file in image.files])
        yield Engine(workers, plan, execution.progress, scratch=Local(folder) / "scratch" if workers.local else None)


def pass_of(recipe: Recipe, key: str, step: Step, known: dict[Plane, GroupState], again: bool) -> Pass:
    def task(planes: Sequence[Plane], region: Region) -> BlockTask:
        return step.task(known[recipe.group(planes[0])].within(planes, region))

    return Pass(key, step.stage, task, step.halo, recipe.group, step.any_blocks, again)


def learnt(step: Step, known: GroupState, statistic: Statistic, groups: int) -> GroupState:
    known = step.learn(known, statistic)
    if groups > MAX_DETAILED and known.estimate and (known.estimate.curve or known.estimate.histogram):
        return replace(known, estimate=replace(known.estimate, curve=None, histogram=None))
    return known


def estimates_of(recipe: Recipe, known: dict[Plane, GroupState]) -> tuple[Estimate, ...]:
    return tuple(replace(each.estimate, plane=recipe.plane_of(group)) for group, each in known.items() if each.estimate)


def report(recipe: Recipe, known: dict[Plane, GroupState], pixels: dict[str, int], notes: Sequence[str]) -> Result:
    """Each distinct warning is given once, with the planes that it is about."""
    estimates = estimates_of(recipe, known)
    places: dict[str, list[str]] = {}
    for estimate in estimates:
        for note in estimate.warnings:
            places.setdefault(note, []).append(" ".join(f"{axis}={at}" for axis, at in estimate.plane.items()))
    own = [note if len(where) == len(estimates) else f"{_listed(where)}: {note}" for note, where in places.items()]
    return Result(recipe.method.name, recipe.params, estimates, pixels, tuple(dict.fromkeys((*notes, *own))))


def _listed(places: list[str]) -> str:
    first = ", ".join(places[:4])
    return f"{first} and {len(places) - 4} more" if len(places) > 4 else first
