"""An image as Dask blocks: read once each, then overlapped by `map_overlap`.

A block is a plain array, or a masked one if any of its pixels is invalid.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import numpy as np
from dask._task_spec import convert_legacy_graph
from dask.optimization import cull
from dask.task_spec import DataNode, List, Task, TaskRef

from tiledthresh.block import Array, Filter, Plane, Region, Section, portable
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.source import Source

if TYPE_CHECKING:
    import dask.array as da


Graph = dict[Hashable, Any]
Edges = tuple[int, ...]
FAN_IN = 8  # of the tree that merges statistics


def fresh(label: str) -> str:
    return f"{label}-{uuid4().hex}"


def edges(size: int, step: int, halo: int) -> Edges:
    """Cut an axis at multiples of `step`. A last piece thinner than the halo joins the one before."""
    return (0, *range(step, size - max(halo, 1) + 1, step), size)


@dataclass(frozen=True)
class Call:
    """A function with its first arguments. Unlike a partial, Dask neither looks inside it nor hashes it."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __call__(self, *more: Any) -> Any:
        return self.function(*self.arguments, *more)


@dataclass(frozen=True)
class Gate:
    """Holds reads back until `key` is done, and makes the caller's chunks anew for them.

    Otherwise a graph of two passes would keep every block in memory from the first to the second.
    """

    key: Hashable
    label: str

    def renamed(self, key: Hashable) -> Hashable:
        return (f"{self.label}-{key[0]}", *key[1:]) if isinstance(key, tuple) else f"{self.label}-{key}"

    def before(self, task: Any) -> Any:
        return Task(task.key, _second, TaskRef(self.key), task)

    def repeated(self, makers: Graph, present: Graph) -> Graph:
        """The tasks under new keys, except those already `present`. Data, here or on a cluster, is shared."""
        tasks = {key: node for key, node in convert_legacy_graph(makers).items() if not isinstance(node, DataNode)}
        names = {key: self.renamed(key) for key in tasks}
        out = {key: node for key, node in makers.items() if key not in tasks}
        for key, node in tasks.items():
            if names[key] not in present:
                copy = node.substitute(names, key=names[key])
                out[names[key]] = copy if names.keys() & node.dependencies else self.before(copy)
        return out


def _second(_: Any, value: Any) -> Any:
    return value


def read_task(
    graph: Graph,
    key: Hashable,
    source: Source,
    planes: Sequence[Plane],
    region: Region,
    then: Callable[..., Any],
    gate: Gate | None = None,
) -> None:
    """Add the task that reads a region and hands the list of its planes' pixels to `then`."""
    feeds = source.feeds(planes, region)
    chunks = []
    for chunk, makers in feeds.items():
        needed = cull(makers, [chunk])[0]
        graph.update(needed if gate is None else gate.repeated(needed, graph))
        chunks.append(TaskRef(chunk if gate is None or gate.renamed(chunk) not in graph else gate.renamed(chunk)))
    task = Task(key, Call(_read, (source, planes, region, then, list(feeds))), *chunks)
    graph[key] = task if gate is None else gate.before(task)


def _read(
    source: Source,
    planes: Sequence[Plane],
    region: Region,
    then: Callable[..., Any],
    keys: list[Hashable],
    *chunks: Any,
) -> Any:
    return then(source.read(planes, region, dict(zip(keys, chunks, strict=True))))


def _as_block(pixels: list[Any]) -> Array:
    ((values, valid),) = pixels
    return values[None] if valid is None else portable(np.ma.MaskedArray(values[None], ~valid[None]))


def filtered(block: Section, filters: Sequence[Filter], halo: int) -> Section:
    """The block after the filters, with `halo` sound pixels left around its core."""
    for index, each in enumerate(filters):
        block = each(block).trimmed(halo + sum(later.halo for later in filters[index + 1 :]))
    return block


@dataclass(frozen=True, eq=False)
class Blocks:
    """A grid of blocks on some planes of an image."""

    planes: Sequence[Plane]
    rows: Edges
    columns: Edges

    def region(self, row: int, column: int) -> Region:
        return Region(*self.rows[row : row + 2], *self.columns[column : column + 2])

    @property
    def extent(self) -> Region:
        return Region(self.rows[0], self.rows[-1], self.columns[0], self.columns[-1])

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.planes), len(self.rows) - 1, len(self.columns) - 1

    @property
    def chunks(self) -> tuple[Edges, Edges, Edges]:
        rows, columns = (tuple(b - a for a, b in pairwise(cuts)) for cuts in (self.rows, self.columns))
        return (1,) * len(self.planes), rows, columns

    def read(self, source: Source, gates: Sequence[Gate] = ()) -> "da.Array":
        """The blocks as a Dask array of plane, y and x."""
        import dask.array as da

        name, graph = fresh("read"), {}  # type: tuple[str, Graph]
        for plane, row, column in np.ndindex(self.shape):
            read_task(
                graph,
                (name, plane, row, column),
                source,
                [self.planes[plane]],
                self.region(row, column),
                _as_block,
                gates[plane] if gates else None,
            )
        return da.Array(graph, name, self.chunks, meta=np.empty((0, 0, 0), source.dtype))

    def overlapped(self, image: ImageRecord, halo: int, gates: Sequence[Gate] = ()) -> "da.Array":
        """A Dask array whose chunks are the filtered `Section`s, each with `halo` pixels of its neighbours'."""
        import dask.array as da

        reach = halo + image.halo
        depth = (0, reach * (len(self.rows) > 2), reach * (len(self.columns) > 2))
        return da.map_overlap(
            _Assemble(self, image.filters, halo, reach),
            self.read(image.source, gates),
            depth=depth,
            boundary="none",
            trim=False,
            allow_rechunk=False,
            align_arrays=False,
            name=fresh("block"),
            meta=np.empty((0, 0, 0), object),
        )


@dataclass(frozen=True, eq=False)
class _Assemble:
    blocks: Blocks
    filters: Sequence[Filter]
    halo: int
    reach: int

    def __dask_tokenize__(self) -> str:
        return fresh("assemble")

    def __call__(self, pixels: Array, block_id: tuple[int, int, int] = (0, 0, 0)) -> Section:
        plane, row, column = block_id
        core = self.blocks.region(row, column)
        valid = np.ascontiguousarray(~np.ma.getmaskarray(pixels)[0]) if np.ma.getmask(pixels).any() else None
        region = core.grown(self.reach).clipped(self.blocks.extent)
        block = Section(np.ascontiguousarray(np.ma.getdata(pixels)[0]), valid, self.blocks.planes[plane], region, core)
        return filtered(block, self.filters, self.halo)


def tree(graph: Graph, keys: list[Hashable], combine: Callable[..., Any]) -> Hashable:
    """Add the tasks that merge the results of `keys` into one, and return its key."""
    while len(keys) > 1:
        name = fresh("merge")
        groups = [keys[start : start + FAN_IN] for start in range(0, len(keys), FAN_IN)]
        keys = [(name, index) for index in range(len(groups))]
        for key, group in zip(keys, groups, strict=True):
            graph[key] = Task(key, _spread, combine, List(*map(TaskRef, group)))
    return keys[0]


def _spread(function: Callable[..., Any], arguments: list[Any]) -> Any:
    return function(*arguments)


def lazy_blocks(image: ImageRecord, reach: int, block: int | None = None) -> Blocks:
    """Blocks for a whole-image graph: whole stored units, about 2048 x 2048 pixels each unless told."""
    height, width = image.grid.whole.shape
    storage = image.source.storage
    tall, wide = (block, block) if block else storage.unit[3:]
    if not block and not (storage.foreign and tall * wide > 1):
        wide *= max(2048 // wide, 1)
        tall *= max(2048 * 2048 // min(wide, width) // tall, 1)
    tall, wide = (step * math.ceil(max(reach, 1) / step) for step in (tall, wide))
    return Blocks(image.grid.planes, edges(height, tall, reach), edges(width, wide, reach))


def per_block(
    overlapped: "da.Array", label: str, task: Callable[[int], tuple[Callable[..., Any], tuple[Hashable, ...]]]
) -> Graph:
    """A task for each block. `task(plane)` gives the function, and keys whose results precede the block."""
    name, graph = fresh(label), {}  # type: tuple[str, Graph]
    for index in np.ndindex(overlapped.numblocks):
        function, keys = task(index[0])
        graph[name, *index] = Task((name, *index), function, *map(TaskRef, (*keys, (overlapped.name, *index))))
    return graph


def as_array(
    image: ImageRecord, blocks: Blocks, graph: Graph, name: str, dtype: np.dtype[Any], zoom: int = 1
) -> "da.Array":
    """The 2-D results of `per_block` tasks as an array with the image's axes."""
    import dask.array as da

    grid, final = image.grid, fresh("tiledthresh")
    leading = (None,) * (len(grid.axes) - 2)
    for plane, row, column in np.ndindex(blocks.shape):
        key = (final, *grid.squeezed(blocks.planes[plane]), row, column)
        graph[key] = Task(key, Call(_with_axes, (leading,)), TaskRef((name, plane, row, column)))
    sides = [tuple(side * zoom for side in axis) for axis in blocks.chunks[1:]]
    chunks = grid.squeezed([*((1,) * size for size in grid.shape[:3]), *sides])
    return da.Array(graph, final, chunks, meta=np.empty((0,) * len(chunks), dtype))


def _with_axes(leading: tuple[None, ...], values: Array) -> Array:
    return values[leading]


def whole_array(image: ImageRecord, function: Callable[[Section], Array], dtype: np.dtype[Any]) -> "da.Array":
    blocks = lazy_blocks(image, image.halo)
    overlapped = blocks.overlapped(image, 0)
    tasks = per_block(overlapped, "pixels", lambda _: (function, ()))
    return as_array(image, blocks, {**overlapped.dask, **tasks}, name_of(tasks), dtype)


def name_of(tasks: Graph) -> str:
    key: Any = next(iter(tasks))
    return str(key[0])


def values_of(block: Section) -> Array:
    return block.values


def validity_of(block: Section) -> Array:
    return np.ones(block.values.shape, bool) if block.valid is None else block.valid


def with_margin(blocks: Blocks, reach: int, whole: Region) -> tuple[Blocks, int, int]:
    """The grid with a thin block added on each side where the image goes on, and the first real row and column."""

    def widened(cuts: Edges, size: int) -> Edges:
        return (
            *([cuts[0] - reach] if cuts[0] else []),
            *cuts,
            *([cuts[-1] + reach] if cuts[-1] < size else []),
        )

    wider = replace(blocks, rows=widened(blocks.rows, whole.y1), columns=widened(blocks.columns, whole.x1))
    return wider, int(blocks.rows[0] > 0), int(blocks.columns[0] > 0)
