"""The Dask graph of one panel, which is a bounded group of neighbouring blocks."""

from collections.abc import Hashable, Sequence
from itertools import product

from dask.optimization import cull
from dask.task_spec import Task, TaskRef

from tiledthresh.block import Block, Filter, Pixels, Plane, Region, filtered
from tiledthresh.graph.blocks import Blocks
from tiledthresh.graph.reading import overlapped, read_task, with_beside
from tiledthresh.graph.tasks import Call, Graph, folded, tree, unique_key
from tiledthresh.measure.groups import BlockTask
from tiledthresh.measure.merging import Statistic, merge
from tiledthresh.prepare.bands.damage import Damage
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.source import Source


def panel_graph(
    image: ImageRecord, panel: Blocks, halo: int, work: BlockTask, fold: bool, beside: Source | None = None
) -> tuple[Graph, Hashable]:
    """Return the graph that puts a panel's blocks through `work` and merges the results, and its last key.

    That key gives the merged result and a list of the damaged tiles that were skipped. `fold` is for workers that share
    their memory: one task then cuts a block's halo from its neighbours and does the work too. If a source is to be
    read `beside` the image, each block gets its values.
    """
    reach, whole, name, (planes,) = halo + image.halo, image.grid.whole, unique_key("work"), panel.slabs
    places = list(product(*map(range, panel.shape[1:])))
    keys: list[Hashable] = [(name, *place) for place in places]
    graph: Graph = {}
    damage: list[Hashable] | None = [] if image.origin.reading.skip_damaged else None
    first_work = _unchanged if beside else work
    if reach == 0 or len(places) == 1:  # no block needs another
        for key, place in zip(keys, places, strict=True):
            core = panel.region(*place)
            region = core.grown(reach).clipped(whole)
            then = Call(_work_on_read_block, (first_work, planes, region, core, image.filters, halo))
            read_task(graph, key, image.source, planes, region, then, damage=damage)
    else:
        wider = panel.with_margin(reach, whole)
        top, left = wider.rows.index(panel.rows[0]), wider.columns.index(panel.columns[0])
        reads: Graph = {}
        blocks = overlapped(image, wider, halo, damage=damage, reads=reads)
        graph.update(blocks.dask)
        for key, (row, column) in zip(keys, places, strict=True):
            graph[key] = Task(key, first_work, TaskRef((blocks.name, 0, top + row, left + column)))
        if fold:
            graph.update({key: folded(graph, key, reads) for key in keys})
        graph = cull(graph, [*keys, *(damage or ())])[0]
    if beside:
        for index, place in enumerate(places):
            block = with_beside(graph, keys[index], beside, planes, panel.region(*place), damage=damage)
            key = keys[index] = unique_key("work")
            graph[key] = Task(key, work, TaskRef(block))
    last = unique_key("panel")
    graph[last] = Task(last, _with_damage, *map(TaskRef, [tree(graph, keys, merge), *(damage or ())]))
    return graph, last


def _unchanged(block: Block) -> Block:
    return block


def _with_damage(result: Statistic, *skipped: list[Damage]) -> tuple[Statistic, list[Damage]]:
    return result, [each for part in skipped for each in part]


def _work_on_read_block(
    work: BlockTask,
    planes: Sequence[Plane],
    region: Region,
    core: Region,
    filters: Sequence[Filter],
    halo: int,
    pixels: Pixels,
) -> Statistic:
    """Do the work on a block that was read together with its halo."""
    return work(filtered(Block(pixels.values, pixels.valid, planes, region, core), filters, halo))
