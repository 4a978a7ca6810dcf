"""The last steps of a run: painting and storing each block, and then the upper levels of the pyramid."""

import math
from dataclasses import replace
from typing import NamedTuple

from tiledthresh.block import Block, Region, as_rows
from tiledthresh.engine.plan import Layout, Plan
from tiledthresh.engine.sweep import Engine, Pass, same_task_everywhere
from tiledthresh.kernels import masks
from tiledthresh.legacy.unfinished_runs import weigh_again
from tiledthresh.measure.merging import Statistic, merge
from tiledthresh.measure.profile import Profile, profile
from tiledthresh.pipeline import pass_by_pass, plane_by_plane
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.recipe.area import PixelWeights, Weight, foreground_area
from tiledthresh.recipe.deciding import decide, empty_state, first_state, with_histogram
from tiledthresh.recipe.painter import Painter
from tiledthresh.recipe.recipe import Recipe
from tiledthresh.recipe.state import GroupState, States
from tiledthresh.recipe.steps import Step, painting_step
from tiledthresh.write.output import Output
from tiledthresh.write.pyramid import Pyramid


class BlockCounts(NamedTuple):
    """What storing some blocks found. Merging and the journal turn it into a plain tuple."""

    tally: tuple[int, int]  # background and invalid pixels
    profile: Profile | None  # only for a method that had no measuring pass
    weight: Weight | None = None  # only where pixels differ in area


class StoredMask(NamedTuple):
    states: States
    pixels: dict[str, int]  # valid, invalid and foreground
    area: float | None  # of the foreground, if the pixel size is known


def threshold_and_store(engine: Engine, recipe: Recipe, pyramid: Pyramid) -> StoredMask:
    """Take every step of the recipe, and then paint and store every block."""
    weights = PixelWeights.of(pyramid.grid)
    states = dict.fromkeys(recipe.groups, first_state(recipe))
    storing = _storing_step(recipe, pyramid, engine.plan.layout.block, weights)
    run_steps = plane_by_plane.run_steps if plane_by_plane.suits(engine, recipe) else pass_by_pass.run_steps
    background, invalid, weight = 0, 0, Weight()
    for statistic in run_steps(engine, recipe, states, storing):
        counts = BlockCounts(*statistic)
        background, invalid = merge((background, invalid), counts.tally)
        weight = Weight(*merge(weight, counts.weight))
    valid = math.prod(pyramid.grid.shape) - invalid
    foreground = valid - background
    if weights and weight.pixels != foreground:
        weight = weigh_again(engine, recipe, states, weights)
    engine.discard_scratch()
    pixels = {"valid": valid, "invalid": invalid, "foreground": foreground}
    return StoredMask(states, pixels, foreground_area(pyramid.grid, foreground, weights, weight))


def _storing_step(recipe: Recipe, pyramid: Pyramid, block: int, weights: PixelWeights | None) -> Step:
    """A method that needed no measuring pass gets its histogram in this step, for the report."""
    last_level = pyramid.last_level_within(0, block * recipe.method.zoom)
    whole = None if recipe.surveys else recipe.image.grid.whole

    def learn(state: GroupState, statistic: Statistic) -> GroupState:
        if (counted := BlockCounts(*statistic).profile) is None:
            return state
        return decide(recipe, with_histogram(recipe, empty_state(recipe), counted)).with_warnings(state.warnings)

    step = painting_step(recipe, "writing", _store_block, pyramid, last_level, whole, weights, learn=learn)
    return replace(step, beside=recipe.image.failing)


def _store_block(
    painter: Painter,
    pyramid: Pyramid,
    last_level: int,
    whole: Region | None,
    weights: PixelWeights | None,
    block: Block,
) -> BlockCounts:
    labels = painter.final_labels(block)
    y, x = block.core.y0 * painter.zoom, block.core.x0 * painter.zoom
    for plane, values in zip(block.planes, painter.output(labels, block), strict=True):
        pyramid.write(plane, y, x, values, level=0, levels=range(last_level + 1))
    return BlockCounts(
        tally=masks.tally(as_rows(labels)),
        profile=profile(block, whole) if whole else None,
        weight=weights.weigh(labels, y, x) if weights else None,
    )


def store_upper_levels(engine: Engine, image: ImageRecord, output: Output) -> None:
    """Make the levels whose chunks span several blocks, each from a level that is already stored."""
    block = max(output.pyramid.align, 4 * output.pyramid.chunk)
    shrinker = replace(engine, plan=Plan(Layout(block, panel=1), reach=0, threads=engine.plan.threads), progress=None)
    for level in output.upper_levels(painted_block=engine.plan.layout.block, block=block):
        finer = replace(image, source=level.source, grid=level.grid, filters=())
        list(shrinker.sweep(finer, Pass(level.key, "shrinking", same_task_everywhere(level.store))))
