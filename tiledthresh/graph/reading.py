"""The tasks that read blocks, and give each its halo.

Between tasks a block is a plain array, or a masked one if any of its pixels is invalid.
"""

import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter, itemgetter
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from dask.optimization import cull
from dask.task_spec import Task, TaskRef

from tiledthresh.block import Array, Block, Filter, Pixels, Plane, Region, filtered, portable
from tiledthresh.errors import TiledThreshWarning
from tiledthresh.graph.blocks import Blocks
from tiledthresh.graph.gate import Gate
from tiledthresh.graph.tasks import Call, Graph, unique_key
from tiledthresh.prepare.bands.damage import DAMAGE, Damage, damage_warnings
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.source import Source

if TYPE_CHECKING:
    import dask.array as da

T = TypeVar("T")


def read_task(
    graph: Graph,
    key: Hashable,
    source: Source,
    planes: Sequence[Plane],
    region: Region,
    then: Callable[[Pixels], object],
    gate: Gate | None = None,
    damage: list[Hashable] | None = None,
) -> None:
    """Add the task that reads a region and hands its pixels to `then`.

    If `damage` is given, it gains the key of a list of the damaged tiles that were skipped. Otherwise the task warns of
    them.
    """
    dependencies = source.dependencies(planes, region)
    chunks = []
    for chunk, makers in dependencies.items():
        if (gate.renamed(chunk) if gate else chunk) not in graph:
            needed = cull(makers, [chunk])[0]
            graph.update(gate.repeated(needed, graph) if gate else needed)
        chunks.append(TaskRef(gate.renamed(chunk) if gate and gate.renamed(chunk) in graph else chunk))
    read = Call(_read, (source, planes, region, then, list(dependencies)))
    if damage is None:
        task = Task(key, Call(_warning, (read,)), *chunks)
    else:
        both, skipped = unique_key("read"), unique_key("damage")
        graph[both], graph[skipped] = Task(both, read, *chunks), Task(skipped, itemgetter(1), TaskRef(both))
        task = Task(key, itemgetter(0), TaskRef(both))
        damage.append(skipped)
    graph[key] = task if gate is None else gate.before(task)


def _read(
    source: Source,
    planes: Sequence[Plane],
    region: Region,
    then: Callable[[Pixels], T],
    keys: list[Hashable],
    *chunks: Array,
) -> tuple[T, list[Damage]]:
    skipped: list[Damage] = []
    return then(source.read(planes, region, {**dict(zip(keys, chunks, strict=True)), DAMAGE: skipped})), skipped


def _warning(read: Callable[..., tuple[T, list[Damage]]], *chunks: Array) -> T:
    result, skipped = read(*chunks)
    for note in damage_warnings(skipped):
        warnings.warn(note, TiledThreshWarning, stacklevel=1)
    return result


def with_beside(
    graph: Graph,
    block: Hashable,
    source: Source,
    planes: Sequence[Plane],
    core: Region,
    gate: Gate | None = None,
    damage: list[Hashable] | None = None,
) -> Hashable:
    """Add the tasks that give the block at a key a second source's values as its `beside`, and return the new key."""
    values, key = unique_key("beside"), unique_key("block")
    read_task(graph, values, source, planes, core, attrgetter("values"), gate, damage)
    graph[key] = Task(key, _set_beside, TaskRef(block), TaskRef(values))
    return key


def _set_beside(block: Block, values: Array) -> Block:
    return replace(block, beside=values)


def _masked(pixels: Pixels) -> Array:
    return pixels.values if pixels.valid is None else portable(np.ma.MaskedArray(pixels.values, ~pixels.valid))


def overlapped(
    image: ImageRecord,
    blocks: Blocks,
    halo: int,
    gates: Sequence[Gate] = (),
    damage: list[Hashable] | None = None,
    reads: Graph | None = None,
) -> "da.Array":
    """Return a Dask array whose chunks are filtered `Block`s, each with a halo of `halo` pixels.

    `gates` is empty or has a gate for each slab. If `reads` is given, it gains the tasks that read the pixels.
    """
    import dask.array as da

    name, reach = unique_key("read"), halo + image.halo
    graph: Graph = {} if reads is None else reads
    for slab, row, column in np.ndindex(blocks.shape):
        key, gate = (name, slab, row, column), gates[slab] if gates else None
        read_task(graph, key, image.source, blocks.slabs[slab], blocks.region(row, column), _masked, gate, damage)
    return da.map_overlap(
        _Assemble(blocks, image.filters, halo, reach),
        da.Array(graph, name, blocks.chunks, meta=np.empty((0, 0, 0), image.source.dtype)),
        depth=(0, *(reach if count > 1 else 0 for count in blocks.shape[1:])),
        boundary="none",
        trim=False,
        allow_rechunk=False,
        align_arrays=False,
        name=unique_key("block"),
        meta=np.empty((0, 0, 0), object),
    )


@dataclass(frozen=True, eq=False)
class _Assemble:
    """Turns each overlapped array that `map_overlap` gives into a filtered `Block`."""

    blocks: Blocks
    filters: Sequence[Filter]
    halo: int
    reach: int

    def __dask_tokenize__(self) -> str:
        return unique_key("assemble")

    def __call__(self, pixels: Array, block_id: tuple[int, int, int] = (0, 0, 0)) -> Block:
        slab, row, column = block_id
        core = self.blocks.region(row, column)
        valid = np.ascontiguousarray(~np.ma.getmaskarray(pixels)) if np.ma.getmask(pixels).any() else None
        region = core.grown(self.reach).clipped(self.blocks.extent)
        block = Block(np.ascontiguousarray(np.ma.getdata(pixels)), valid, self.blocks.slabs[slab], region, core)
        return filtered(block, self.filters, self.halo)
