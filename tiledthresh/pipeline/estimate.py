"""Thresholds without a mask, for one image or pooled over several."""

from collections.abc import Sequence
from dataclasses import replace

from tiledthresh.block import Plane
from tiledthresh.errors import UsageError
from tiledthresh.measure.merging import Statistic, merge
from tiledthresh.methods.global_method import GlobalMethod
from tiledthresh.options import Execution
from tiledthresh.pipeline.clouds import cloud_share
from tiledthresh.pipeline.passes import learnt, pass_of, reading_engine, report
from tiledthresh.pipeline.recipe.recipe import GroupState, Recipe, Step
from tiledthresh.prepare.bands.damage import damage_warnings
from tiledthresh.result import Result


def estimate(recipes: Sequence[Recipe], execution: Execution) -> Result:
    """The recipes differ only in their images."""
    return measured(recipes, execution)[0]


def measured(recipes: Sequence[Recipe], execution: Execution) -> tuple[Result, dict[Plane, GroupState]]:
    """The report, and what was learnt of each group."""
    main, images = recipes[0], [recipe.measured for recipe in recipes]
    _check_cohort(recipes)
    known = {group: GroupState() for group in main.groups}
    pixels = {"valid": 0, "invalid": 0}
    with reading_engine(images, main.demand(), execution) as engine:
        recipes = [recipe.fitted(engine.workers.compute) for recipe in recipes]
        for index, steps in enumerate(zip(*(_steps(recipe, len(recipes) > 1) for recipe in recipes), strict=True)):
            pooled: dict[Plane, Statistic] = {}
            for recipe, step in zip(recipes, steps, strict=True):
                again = len(recipes) == 1 and index < len(recipe.measuring) - 1
                for group, statistic in engine.sweep(step.image, pass_of(recipe, "", step, known, again)):
                    if index == 0:
                        pixels["valid"] += statistic[0][0].total
                        pixels["invalid"] += statistic[0][0].invalid
                    pooled[group] = merge(pooled.get(group), statistic)
                    if recipe is recipes[-1]:
                        known[group] = learnt(steps[0], known[group], pooled.pop(group), len(known))
        clouds = cloud_share(engine, images)
    result = report(
        main,
        known,
        pixels,
        [
            *(note for recipe in recipes for note in (*recipe.image.warnings, *recipe.notes)),
            *damage_warnings(engine.journal.damage),
            *engine.warnings,
        ],
    )
    return replace(result, clouds=clouds), known


def _steps(recipe: Recipe, pooled: bool) -> list[Step]:
    """The histogram is always measured."""
    if recipe.measuring and not (pooled and recipe.method.threshold_is_given):
        return recipe.measuring
    return [recipe.surveying(None, True, True)]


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
