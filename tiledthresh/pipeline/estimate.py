"""`tiledthresh estimate`: thresholds without a mask, for one image or pooled over several."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tiledthresh.block import Block, Plane
from tiledthresh.engine.sweep import Engine, Pass, same_task_everywhere
from tiledthresh.errors import UsageError
from tiledthresh.measure.merging import Statistic, merge
from tiledthresh.methods.base import Measurements
from tiledthresh.methods.global_method import GlobalMethod
from tiledthresh.options import Execution
from tiledthresh.pipeline.clouds import cloud_share
from tiledthresh.pipeline.engines import reading_engine
from tiledthresh.pipeline.reporting import report_estimates
from tiledthresh.prepare.bands.damage import damage_warnings
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.recipe.memory import demand_of
from tiledthresh.recipe.recipe import Recipe
from tiledthresh.recipe.state import GroupState, States
from tiledthresh.recipe.steps import Step, after_step, as_pass, measuring_step, measuring_steps
from tiledthresh.result import Result


def estimate(recipes: Sequence[Recipe], execution: Execution) -> Result:
    """Choose the thresholds that the images of these recipes share. The recipes differ in nothing else."""
    _check_cohort(recipes)
    images = [recipe.measured for recipe in recipes]
    with reading_engine(images, demand_of(recipes[0]), execution) as engine:
        recipes = [recipe.fitted(engine.workers.compute) for recipe in recipes]
        states, pixels = _measure_together(engine, recipes, deciding=True)
        failing = sum(_count_failing(engine, recipe.measured) for recipe in recipes)
        pixels = {"valid": pixels["valid"] + failing, "invalid": pixels["invalid"] - failing}
        clouds = cloud_share(engine, images)
    warnings = [
        *(warning for recipe in recipes for warning in (*recipe.image.warnings, *recipe.fit_warnings)),
        *damage_warnings(engine.journal.damage),
        *engine.warnings,
    ]
    return replace(report_estimates(recipes[0], states, pixels, warnings), clouds=clouds)


def pooled_measurements(recipes: Sequence[Recipe], execution: Execution) -> Measurements:
    """Measure a cohort's images together, so that each can then be run on the same measurements.

    Each recipe must have one group of planes.
    """
    _check_cohort(recipes)
    with reading_engine([recipe.measured for recipe in recipes], demand_of(recipes[0]), execution) as engine:
        states, _ = _measure_together(engine, [each.fitted(engine.workers.compute) for each in recipes], deciding=False)
    (state,) = states.values()
    return state.measurements


def _measure_together(engine: Engine, recipes: Sequence[Recipe], deciding: bool) -> tuple[States, dict[str, int]]:
    """Run each measuring step over all the images. Return the states, and the numbers of valid and invalid pixels."""
    main, is_cohort = recipes[0], len(recipes) > 1
    states = dict.fromkeys(main.groups, GroupState())
    pixels = {"valid": 0, "invalid": 0}
    rounds = list(zip(*(_steps(recipe, is_cohort, deciding) for recipe in recipes), strict=True))
    for steps in rounds:
        merged: dict[Plane, Statistic] = {}
        for recipe, step in zip(recipes, steps, strict=True):
            job = as_pass(recipe, "", step, states, read_again=not is_cohort and steps is not rounds[-1])
            for group, statistic in engine.sweep(step.image, job):
                if steps is rounds[0]:
                    (histogram, _), _ = statistic
                    pixels["valid"] += histogram.total
                    pixels["invalid"] += histogram.invalid
                merged[group] = merge(merged.get(group), statistic)
                if recipe is recipes[-1]:
                    states[group] = after_step(main, steps[0], states[group], merged.pop(group))
    return states, pixels


def _count_failing(engine: Engine, image: ImageRecord) -> int:
    """Count the pixels that fail `--where`. They are in no histogram, but they are not no-data."""
    if image.failing is None:
        return 0
    job = Pass("", "counting", same_task_everywhere(_count_ones), any_blocks=True)
    return sum(count for _, count in engine.sweep(replace(image, source=image.failing, filters=()), job))


def _count_ones(block: Block) -> int:
    return int(np.count_nonzero(block.values))


def _steps(recipe: Recipe, is_cohort: bool, deciding: bool) -> list[Step]:
    """Return the measuring steps. If the method needs none, the histogram is still counted for the report."""
    if recipe.surveys and not (is_cohort and recipe.method.threshold_is_given):
        return measuring_steps(recipe, deciding)
    return [measuring_step(recipe, None, counting=True, deciding=deciding)]


def _check_cohort(recipes: Sequence[Recipe]) -> None:
    main = recipes[0]
    for other in recipes[1:]:
        if not isinstance(main.method, GlobalMethod):
            raise UsageError(f"{main.method.name} has a threshold for each pixel, so several sources cannot share one")
        if other.groups != main.groups:
            raise UsageError(
                f"cannot pool {main.image.name} with {other.image.name}: they have {len(main.groups)} and "
                f"{len(other.groups)} channels or planes; choose one with --channel"
            )
        alike = (other.info.dtype, other.info.limits) == (main.info.dtype, main.info.limits)
        if not (alike or main.method.pools_any_types):
            raise UsageError(
                f"{main.method.name} cannot pool {main.image.name} ({main.image.dtype}) with {other.image.name} "
                f"({other.image.dtype}); use sources of one type"
            )
