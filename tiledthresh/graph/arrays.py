"""Lazy Dask arrays for users: one graph for a whole image, with a task for each block."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from dask.task_spec import Task, TaskRef

from tiledthresh.block import Array, Block
from tiledthresh.graph.blocks import BLOCK, Blocks, Depth, deepened
from tiledthresh.graph.fitting import lazily_fitted
from tiledthresh.graph.reading import overlapped
from tiledthresh.graph.tasks import Call, Graph, unique_key
from tiledthresh.grid import Grid
from tiledthresh.prepare.record import ImageRecord

if TYPE_CHECKING:
    import dask.array as da


def lazy_blocks(image: ImageRecord, reach: int, block: int | None = None, depth: Depth | None = None) -> Blocks:
    """Cut an image into blocks of whole tiles or chunks, of a few million pixels each unless `block` is given.

    A Dask array keeps the sides of its own chunks.
    """
    storage = image.source.storage
    t, c, z, tall, wide = storage.unit
    if block:
        tall = wide = block
    elif not (storage.is_callers_array and tall * wide > 1):
        area = BLOCK**2 // (t * c * z)
        wide *= max(math.isqrt(area) // wide, 1)
        tall *= max(area // min(wide, image.grid.shape[4]) // tall, 1)
    tall, wide = (step * math.ceil(max(reach, 1) / step) for step in (tall, wide))
    depth = depth or deepened((t, c, z), image.grid, tall, wide, min(block or BLOCK, BLOCK) ** 2)
    return Blocks.of(image.grid, depth, tall, wide, reach)


def per_block(
    graph: Graph,
    blocks: "da.Array",
    function: Callable[..., object],
    before: Sequence[Hashable] = (),
    amend: Callable[[Hashable, tuple[int, ...]], Hashable] | None = None,
) -> str:
    """Add a task that calls `function` on each block, and return the name that the tasks share.

    If `before` has a key for each slab, that key's result is passed before the block. `amend` may add tasks that
    change a block: it takes the block's key and index, and returns the key to use instead.
    """
    name = unique_key("pass")
    graph.update(blocks.dask)
    for index in np.ndindex(blocks.numblocks):
        keys = [before[index[0]]] if before else []
        block = amend((blocks.name, *index), index) if amend else (blocks.name, *index)
        graph[name, *index] = Task((name, *index), function, *map(TaskRef, (*keys, block)))
    return name


def as_array(grid: Grid, blocks: Blocks, graph: Graph, name: str, dtype: np.dtype[Any], zoom: int = 1) -> "da.Array":
    """Return the results of the `per_block` tasks called `name` as an array with the image's axes."""
    import dask.array as da

    final = unique_key("tiledthresh")
    leading = [
        tuple(min(step, size - start) for start in range(0, size, step))
        for size, step in zip(grid.shape, blocks.depth, strict=False)
    ]
    for slab, place in enumerate(np.ndindex(*map(len, leading))):
        unfold = Call(_with_axes, (grid.squeezed([sizes[at] for sizes, at in zip(leading, place, strict=True)]),))
        for row, column in np.ndindex(blocks.shape[1:]):
            key = (final, *grid.squeezed(place), row, column)
            graph[key] = Task(key, unfold, TaskRef((name, slab, row, column)))
    sides = [tuple(side * zoom for side in axis) for axis in blocks.chunks[1:]]
    chunks = grid.squeezed([*leading, *sides])
    return da.Array(graph, final, chunks, meta=np.empty((0,) * len(chunks), dtype))


def _with_axes(leading: tuple[int, ...], values: Array) -> Array:
    return values.reshape(*leading, *values.shape[1:])


def whole_array(image: ImageRecord, function: Callable[[Block], Array], dtype: np.dtype[Any]) -> "da.Array":
    """Return an array of what `function` makes of each block of the image."""
    image = lazily_fitted(image)
    blocks = lazy_blocks(image, image.halo)
    graph: Graph = {}
    name = per_block(graph, overlapped(image, blocks, 0), function)
    return as_array(image.grid, blocks, graph, name, dtype)


def values_of(block: Block) -> Array:
    return block.values


def validity_of(block: Block) -> Array:
    return np.ones(block.values.shape, bool) if block.valid is None else block.valid
