"""A recipe as one Dask graph, in which each decision is a task too."""

import warnings
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any

from dask.task_spec import Task, TaskRef

from tiledthresh.block import Array, Plane, Section
from tiledthresh.errors import TiledThreshWarning
from tiledthresh.flow.painter import output_type
from tiledthresh.flow.recipe import Known, Recipe, Step
from tiledthresh.graph import (
    Blocks,
    Call,
    Gate,
    Graph,
    as_array,
    fresh,
    lazy_blocks,
    name_of,
    per_block,
    tree,
)
from tiledthresh.measure.statistic import merge
from tiledthresh.prepare.record import ImageRecord

if TYPE_CHECKING:
    import dask.array as da


def lazy_mask(recipe: Recipe, block: int | None) -> "da.Array":
    """Each pass reads the image anew: sharing the reads would keep all of it in memory until the decision."""
    reach = recipe.demand().reach
    blocks = lazy_blocks(recipe.image, reach, block)
    known: dict[Plane, Hashable] = {group: fresh("start") for group in recipe.groups}
    graph: Graph = {key: Task(key, Call(_identity, (recipe.start(),))) for key in known.values()}
    for step in recipe.steps:
        known = _add_step(graph, recipe, lazy_blocks(step.image, reach, block), step, known)
    tasks = _add_pass(graph, recipe, blocks, recipe.image, recipe.halo, _paint, known)
    for note in recipe.image.warnings:
        warnings.warn(note, TiledThreshWarning, stacklevel=3)
    return as_array(
        recipe.image,
        blocks,
        graph,
        name_of(tasks),
        output_type(recipe.image, recipe.processing.values)[0],
        recipe.method.zoom,
    )


def _add_pass(
    graph: Graph,
    recipe: Recipe,
    blocks: Blocks,
    image: ImageRecord,
    halo: int,
    function: Callable[..., Any],
    known: dict[Plane, Hashable],
) -> Graph:
    keys, label = [known[recipe.group(plane)] for plane in blocks.planes], fresh("again")
    is_first = not graph[keys[0]].dependencies
    overlapped = blocks.overlapped(image, halo, () if is_first else [Gate(key, label) for key in keys])
    tasks = per_block(overlapped, "pass", lambda index: (function, (keys[index],)))
    graph.update({**overlapped.dask, **tasks})
    return tasks


def _add_step(
    graph: Graph, recipe: Recipe, blocks: Blocks, step: Step, known: dict[Plane, Hashable]
) -> dict[Plane, Hashable]:
    parts: dict[Plane, list[Hashable]] = {group: [] for group in known}
    key: Any
    for key in _add_pass(graph, recipe, blocks, step.image, step.halo, Call(_measure, (step,)), known):
        parts[recipe.group(blocks.planes[key[1]])].append(key)
    after: dict[Plane, Hashable] = {group: fresh("decide") for group in known}
    for group, key in after.items():
        graph[key] = Task(key, Call(_learn, (step,)), TaskRef(known[group]), TaskRef(tree(graph, parts[group], merge)))
    return after


def _identity(known: Known) -> Known:
    return known


def _measure(step: Step, known: Known, block: Section) -> Any:
    return step.task(known)(block)


def _learn(step: Step, known: Known, statistic: Any) -> Known:
    after = step.learn(known, statistic)
    for note in after.estimate.warnings if after.estimate and not known.estimate else ():
        warnings.warn(note, TiledThreshWarning, stacklevel=1)
    return after


def _paint(known: Known, block: Section) -> Array:
    assert known.painter
    return known.painter(block)
