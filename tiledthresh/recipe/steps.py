"""The steps of a recipe, in order: measuring, then cleaning, then class means. The output's own step comes last.

A step is one pass over the image. Its `task` turns each block into a statistic, the statistics of a group's blocks
are merged, and `learn` folds the result into the group's state.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from tiledthresh.block import NODATA, Array, Block, Plane, Region, as_rows
from tiledthresh.engine.sweep import Pass
from tiledthresh.graph.tasks import Call
from tiledthresh.measure.groups import BlockTask
from tiledthresh.measure.histogram import Histogram
from tiledthresh.measure.merging import Statistic, merge
from tiledthresh.measure.profile import Profile, profile
from tiledthresh.methods.base import Survey
from tiledthresh.methods.levels import Levels, centre_value
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.recipe.cleaning import Cleaning, SaveMarks
from tiledthresh.recipe.deciding import decide, with_histogram
from tiledthresh.recipe.painter import Painter
from tiledthresh.recipe.recipe import Recipe
from tiledthresh.recipe.state import GroupState, States
from tiledthresh.source import Source

Learn = Callable[[GroupState, Statistic], GroupState]


@dataclass(frozen=True)
class Step:
    stage: str  # as the progress bar names it
    image: ImageRecord
    halo: int
    task: Callable[[GroupState], BlockTask]
    learn: Learn
    any_blocks: bool = False  # whether its blocks may differ from those of the other steps
    beside: Source | None = None  # a second source, whose values each block gets too


def steps_before_output(recipe: Recipe) -> list[Step]:
    cleaning = [cleaning_step(recipe, each) for each in recipe.cleanings]
    return [*measuring_steps(recipe), *cleaning, *averaging_steps(recipe)]


def measuring_steps(recipe: Recipe, deciding: bool = True) -> list[Step]:
    """Return a step for each of the method's surveys. With `deciding`, the last one ends in the method's decision."""
    last = len(recipe.surveys) - 1
    return [
        measuring_step(recipe, survey, counting=index == 0, deciding=deciding and index == last)
        for index, survey in enumerate(recipe.surveys)
    ]


def measuring_step(recipe: Recipe, survey: Survey | None, counting: bool, deciding: bool) -> Step:
    """Return the step that runs a survey. With `counting`, it also counts the histogram."""

    def task(state: GroupState) -> BlockTask:
        prepared = survey.given(state.measurements) if survey else None
        return Call(measure, (prepared, recipe.measured.grid.whole if counting else None))

    def learn(state: GroupState, found: tuple[Profile | None, Statistic]) -> GroupState:
        counted, surveyed = found
        if counted:
            state = with_histogram(recipe, state, counted)
        if survey:
            statistics = (*state.measurements.statistics, surveyed)
            state = replace(state, measurements=replace(state.measurements, statistics=statistics))
        return decide(recipe, state) if deciding else state

    halo = survey.halo if survey else 0
    return Step("measuring", recipe.measured, halo=halo, task=task, learn=learn, any_blocks=True)


def measure(survey: Survey | None, whole: Region | None, block: Block) -> tuple[Profile | None, Statistic]:
    """Return the block's histograms if the extent of the `whole` image is given, and the survey's statistic."""
    surveyed = reduce(merge, map(survey, block.sections())) if survey else None
    return profile(block, whole) if whole else None, surveyed


def _learn_nothing(state: GroupState, found: Statistic) -> GroupState:
    return state


def painting_step(
    recipe: Recipe, stage: str, function: Callable[..., Statistic], *arguments: object, learn: Learn = _learn_nothing
) -> Step:
    """Return a step that calls `function(painter, *arguments, block)` for each block."""

    def task(state: GroupState) -> BlockTask:
        return Call(function, (state.painter, *arguments))

    return Step(stage, recipe.image, halo=recipe.halo, task=task, learn=learn)


def cleaning_step(recipe: Recipe, cleaning: Cleaning, save: SaveMarks | None = None) -> Step:
    return painting_step(recipe, "cleaning", cleaning.measure, save, learn=Call(_learn_cleaning, (cleaning,)))


def _learn_cleaning(cleaning: Cleaning, state: GroupState, found: Statistic) -> GroupState:
    assert state.painter
    cleaned = cleaning.learn(state.painter, found)
    return replace(state, painter=cleaned.painter).with_warnings(cleaned.warnings)


def averaging_steps(recipe: Recipe) -> list[Step]:
    """Return the step that finds each class's mean, if `--values means` asks for it."""
    if recipe.processing.values != "means":
        return []
    return [painting_step(recipe, "averaging", _histograms_by_class, learn=_learn_means)]


def _histograms_by_class(painter: Painter, block: Block) -> dict[int, Histogram]:
    labels, values = as_rows(painter.labels(block)), as_rows(block.trimmed().values)
    present = np.flatnonzero(np.bincount(labels.ravel())[:NODATA]).tolist()
    return {label: Histogram.of(values, labels == label) for label in present}


def _learn_means(state: GroupState, histograms: dict[int, Histogram]) -> GroupState:
    assert state.painter
    means: Array = np.full(256, np.nan, state.painter.dtype)
    for label, histogram in histograms.items():
        means[label] = centre_value(histogram, Levels(histogram.counts).mean(0, histogram.counts.size))
    return replace(state, painter=replace(state.painter, means=means))


def as_pass(recipe: Recipe, key: str, step: Step, states: States, read_again: bool = False) -> Pass:
    """Return a step in the form that the engine runs. `key` names its entries in the journal."""

    def task(planes: Sequence[Plane], region: Region) -> BlockTask:
        return step.task(states[recipe.group(planes[0])].within(planes, region))

    return Pass(
        key,
        step.stage,
        task,
        halo=step.halo,
        group=recipe.group,
        any_blocks=step.any_blocks,
        read_again=read_again,
        beside=step.beside,
    )


def after_step(recipe: Recipe, step: Step, state: GroupState, statistic: Statistic) -> GroupState:
    """Return a group's state once a step has merged its statistic."""
    state = step.learn(state, statistic)
    return state if recipe.keeps_details else state.without_details()
