"""`tiledthresh.threshold`: a whole recipe as one Dask graph, in which each decision is a task too.

Groups of planes that lie in the same blocks are decided in one task. They are called a family, which is named by its
first group.
"""

import warnings
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from dask.task_spec import Task, TaskRef

from tiledthresh.block import Array, Block, Plane
from tiledthresh.errors import TiledThreshWarning
from tiledthresh.graph.arrays import as_array, lazy_blocks, per_block
from tiledthresh.graph.blocks import Blocks
from tiledthresh.graph.fitting import lazily_fitted
from tiledthresh.graph.gate import Gate
from tiledthresh.graph.reading import overlapped, with_beside
from tiledthresh.graph.tasks import Call, Graph, tree, unique_key
from tiledthresh.measure.groups import Grouping, by_group, members, parts
from tiledthresh.measure.merging import Statistic, merge
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.recipe.deciding import first_state
from tiledthresh.recipe.memory import demand_of
from tiledthresh.recipe.painter import output_type
from tiledthresh.recipe.recipe import Recipe
from tiledthresh.recipe.state import GroupState
from tiledthresh.recipe.steps import Step, steps_before_output
from tiledthresh.source import Source

if TYPE_CHECKING:
    import dask.array as da

Family = dict[Plane, GroupState]


def lazy_mask(recipe: Recipe, block: int | None) -> "da.Array":
    """Return the recipe's result as a Dask array.

    Each pass reads the image anew, since sharing the reads would keep all of it in memory until the decision.
    """
    image = lazily_fitted(recipe.image)
    measured = image if recipe.measured is recipe.image else lazily_fitted(recipe.measured)
    recipe = replace(recipe, image=image, measured=measured)
    reach = demand_of(recipe).reach
    blocks = lazy_blocks(recipe.image, reach, block)
    graph: Graph = {}
    state_keys = _add_start(graph, recipe, blocks)
    for step in steps_before_output(recipe):
        state_keys = _add_step(graph, recipe, lazy_blocks(step.image, reach, block, blocks.depth), step, state_keys)
    name = _add_pass(
        graph, recipe, blocks, recipe.image, recipe.halo, Call(_paint, (recipe.group,)), state_keys, image.failing
    )
    for note in recipe.image.warnings:
        warnings.warn(note, TiledThreshWarning, stacklevel=3)
    dtype, _ = output_type(recipe.image, recipe.processing.values)
    return as_array(recipe.image.grid, blocks, graph, name, dtype, recipe.method.zoom)


def _add_start(graph: Graph, recipe: Recipe, blocks: Blocks) -> dict[Plane, Hashable]:
    """Add a task for each family's first state, and return their keys."""
    state_keys: dict[Plane, Hashable] = {}
    start = first_state(recipe)
    for slab in blocks.slabs:
        if (family := recipe.group(slab[0])) not in state_keys:
            key = state_keys[family] = unique_key("start")
            graph[key] = Task(key, Call(dict.fromkeys, (list(members(slab, recipe.group)), start)))
    return state_keys


def _add_pass(
    graph: Graph,
    recipe: Recipe,
    blocks: Blocks,
    image: ImageRecord,
    halo: int,
    function: Callable[[Family, Block], object],
    state_keys: dict[Plane, Hashable],
    beside: Source | None = None,
) -> str:
    """Add a task that calls `function(family, block)` for each block, and return the name that they share."""
    keys, label = [state_keys[recipe.group(slab[0])] for slab in blocks.slabs], unique_key("again")
    is_first = not graph[keys[0]].dependencies
    gates = [] if is_first else [Gate(key, label) for key in keys]

    def add_beside(block: Hashable, index: tuple[int, ...]) -> Hashable:
        assert beside
        slab, row, column = index
        gate = gates[slab] if gates else None
        return with_beside(graph, block, beside, blocks.slabs[slab], blocks.region(row, column), gate)

    return per_block(graph, overlapped(image, blocks, halo, gates), function, keys, add_beside if beside else None)


def _add_step(
    graph: Graph, recipe: Recipe, blocks: Blocks, step: Step, state_keys: dict[Plane, Hashable]
) -> dict[Plane, Hashable]:
    """Add a step's pass and each family's decision after it, and return the keys of the new states."""
    name = _add_pass(graph, recipe, blocks, step.image, step.halo, Call(_measure, (step, recipe.group)), state_keys)
    found: dict[Plane, list[Hashable]] = {family: [] for family in state_keys}
    for index in np.ndindex(blocks.shape):
        found[recipe.group(blocks.slabs[index[0]][0])].append((name, *index))
    after: dict[Plane, Hashable] = {family: unique_key("decide") for family in state_keys}
    for family, key in after.items():
        merged = tree(graph, found[family], merge)
        graph[key] = Task(key, Call(_learn, (step,)), TaskRef(state_keys[family]), TaskRef(merged))
    return after


def _measure(step: Step, grouping: Grouping, family: Family, block: Block) -> dict[Plane, Statistic]:
    return by_group({group: step.task(state) for group, state in family.items()}, grouping, block)


def _learn(step: Step, family: Family, statistics: dict[Plane, Statistic]) -> Family:
    """Return the family's new states, and issue the warnings that they have gained."""
    after = {group: step.learn(state, statistics[group]) for group, state in family.items()}
    for group, state in after.items():
        for note in _warnings_of(state)[len(_warnings_of(family[group])) :]:
            warnings.warn(note, TiledThreshWarning, stacklevel=1)
    return after


def _warnings_of(state: GroupState) -> tuple[str, ...]:
    return state.estimate.warnings if state.estimate else ()


def _paint(grouping: Grouping, family: Family, block: Block) -> Array:
    painted = [family[group].paint(part) for group, part in parts(block, grouping)]
    return painted[0] if len(painted) == 1 else np.concatenate(painted)
