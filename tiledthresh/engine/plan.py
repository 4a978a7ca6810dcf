"""From the memory budget to the sizes of blocks and panels and the number of tasks at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

from tiledthresh.block import Filter, Plane, is_narrow
from tiledthresh.errors import UsageError
from tiledthresh.graph import Blocks, Edges, edges
from tiledthresh.limits import size_text
from tiledthresh.prepare.record import ImageRecord

MIB = 2**20
PROCESS_BYTES = 300 * MIB  # Python with every library loaded and kernels being compiled
BLOCK = 2048
PANEL = 8  # blocks a side, at most, where they overlap: the larger, the less of the margin is decoded twice
PLAIN_PANEL = 4  # where they do not


@dataclass(frozen=True)
class Resources:
    threads: int
    processes: int
    memory: int  # for all of them
    fixed: bool = False  # whether every thread will run, whatever the plan


@dataclass(frozen=True)
class Demand:
    """What the passes of a job need."""

    reach: int = 0  # the widest halo, with the filters' own
    work: float = 8  # bytes that a task allocates for each pixel of its block
    align: int = 1  # a block's side is a multiple of this
    held: int = 0  # bytes kept outside tasks
    zoom: int = 1
    filters: tuple[Filter, ...] = ()


@dataclass(frozen=True)
class Plan:
    block: int
    panel: int
    reach: int  # no block is thinner
    threads: int

    def side(self, overlapping: bool) -> int:
        return self.panel if overlapping else min(max(PLAIN_PANEL * BLOCK // self.block, 2), PLAIN_PANEL)

    def in_flight(self, blocks: int) -> int:
        """Enough panels of that many blocks to keep every thread busy while one ends and the next is set up."""
        return 1 + -(-self.threads // max(blocks // 2, 1))

    def blocks(self, image: ImageRecord) -> Blocks:
        height, width = image.grid.whole.shape
        return Blocks(image.grid.planes, edges(height, self.block, self.reach), edges(width, self.block, self.reach))


def make_plan(
    image: ImageRecord, demand: Demand, resources: Resources, block: int | None = None, panel: int | None = None
) -> Plan:
    """The first plan that fits, giving up panel size, then block size, then threads. `panel` pins both sizes."""
    reach = demand.reach
    tile = max(image.source.storage.unit[3:])
    # Larger blocks mean fewer tasks, and suit large tiles; but every thread should have many, and the
    # allocator reuses buffers only under 32 MiB.
    plenty = image.grid.whole.area >= 16 * resources.threads * (2 * BLOCK) ** 2 and image.dtype.itemsize == 1
    large = not image.source.storage.foreign and (plenty or BLOCK < tile <= 2 * BLOCK)
    wanted = [block] if block else [side // demand.zoom for side in (2 * BLOCK, BLOCK, BLOCK // 2)[not large :]]
    sides = [demand.align * math.ceil(max(side, reach) / demand.align) for side in wanted]
    shapes = [(side, count) for side in sides for count in range(PANEL, 2, -1)] + [(sides[-1], 1)]
    plans = (
        Plan(side, count, reach, threads)
        for threads in ([resources.threads] if resources.fixed else range(resources.threads, 0, -1))
        for side, count in ([(sides[0], panel)] if panel else shapes)
    )
    for plan in plans:
        if (needed := footprint(plan, image, demand, resources.processes)) <= resources.memory:
            return plan
    fixed, buffer = PROCESS_BYTES * resources.processes, image.source.storage.buffer
    parts = {
        f"Python and its libraries in {resources.processes} process{'es' * (resources.processes > 1)}": fixed,
        "decoding one tile or strip": buffer,
        "tables and buffers outside the blocks": demand.held,
        f"one block of {plan.block} pixels a side with a halo of {reach}": needed - fixed - buffer - demand.held,
    }
    raise UsageError(
        f"{image.name} needs at least {size_text(needed)} of memory and has {size_text(resources.memory)}; "
        f"raise --memory{' or lower --block' if block and not panel else ''}\n"
        + ", ".join(f"{size_text(size)} for {what}" for what, size in parts.items() if size >= MIB)
    )


def footprint(plan: Plan, image: ImageRecord, demand: Demand, processes: int) -> int:
    """The most memory that the plan can take, even if Dask reads whole panels before it frees a block."""
    storage, (height, width) = image.source.storage, image.grid.whole.shape
    pixel = image.source.dtype.itemsize + 2 * storage.gaps
    dtype, work = image.source.dtype, demand.work + 8 * bool(demand.filters)
    for each in demand.filters:
        dtype, work = each.dtype(dtype), max(work, each.work(dtype) + dtype.itemsize)

    def area(side: int, halo: int) -> int:
        return min(side + halo, height) * min(side + halo, width)

    task = area(plan.block, 3 * plan.reach) * (pixel * (2 if plan.reach else 1) + work)
    if not storage.foreign:  # a pass over whole stored units, which may be larger than a block
        counting = pixel if is_narrow(image.source.dtype) else 2 * pixel + 2
        task = max(task, math.prod(storage.unit) * (pixel + counting))
    count = math.prod(image.grid.shape[:3]) * -(-height // plan.block) * -(-width // plan.block)
    panels = 0.0
    if plan.reach and plan.panel > 1:
        faces = 1 + 4 * plan.reach / plan.block
        one = area(plan.block * plan.panel, 3 * plan.reach)
        panels = min(plan.in_flight(plan.panel**2) * one, math.prod(image.grid.shape)) * pixel * faces
    return int(PROCESS_BYTES * processes + demand.held + panels + min(plan.threads, count) * (task + storage.buffer))


def is_awkward(image: ImageRecord, plan: Plan) -> bool:
    """Whether reading block by block would decode the same strips, or the same many planes, over and over."""
    storage, blocks = image.source.storage, plan.blocks(image)
    tall, wide = storage.unit[3:]
    cut = (len(blocks.rows) > 2 and (tall > plan.block or storage.sequential)) or (
        len(blocks.columns) > 2 and wide > plan.block
    )
    return not storage.foreign and (cut or math.prod(storage.unit[:3]) > 1)


def natural_blocks(image: ImageRecord, plan: Plan) -> tuple[Blocks, tuple[int, int, int]]:
    """Blocks of whole stored units, as large as the plan's, and how many planes along t, c, z they share."""
    storage, (height, width) = image.source.storage, image.grid.whole.shape
    if storage.foreign:
        return plan.blocks(image), (1, 1, 1)
    t, c, z, tall, wide = storage.unit
    area = plan.block**2 // (t * c * z)
    wide *= max(math.isqrt(area) // wide, 1)
    tall *= max(area // min(wide, width) // tall, 1)
    return Blocks(image.grid.planes, edges(height, tall, 0), edges(width, wide, 0)), (t, c, z)


def panels(blocks: Blocks, side: int, batch: tuple[int, int, int] = (1, 1, 1)) -> Iterator[Blocks]:
    """Cut a grid into panels of up to `side` x `side` blocks, on one batch of planes each."""
    batches: dict[tuple[int, ...], list[Plane]] = {}
    for plane in blocks.planes:
        batches.setdefault(tuple(at // step for at, step in zip(plane, batch, strict=True)), []).append(plane)

    def runs(cuts: Edges, step: int) -> list[Edges]:
        return [cuts[start : start + step + 1] for start in range(0, len(cuts) - 1, step)]

    for planes, rows, columns in product(batches.values(), runs(blocks.rows, side), runs(blocks.columns, side)):
        yield Blocks(planes, rows, columns)
