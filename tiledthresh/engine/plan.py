"""The plan: how large blocks and panels are and how many tasks run at once, so that a job fits its memory budget."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from tiledthresh.block import Filter, is_narrow
from tiledthresh.errors import UsageError
from tiledthresh.graph.blocks import BLOCK, FLAT, Blocks, Depth, deepened
from tiledthresh.limits import size_text
from tiledthresh.prepare.record import ImageRecord

MIB = 2**20
PROCESS_BYTES = 300 * MIB  # Python with every library loaded and kernels being compiled
PANEL = 8  # blocks a side, at most, where they overlap: the larger, the less of the margin is decoded twice
PLAIN_PANEL = 4  # blocks a side where they do not overlap
SEAM_BYTES = 1  # for each pixel of a seam through z: enough for a run of foreground in every fifty pixels or so


@dataclass(frozen=True)
class Resources:
    """What the workers offer."""

    threads: int
    processes: int
    memory: int  # for all of them
    fixed: bool = False  # whether every thread will run, whatever the plan
    scratch: bool = True  # whether there is a disk that all of them see
    spare: int = 0  # more threads, for tasks that spend their time waiting


@dataclass(frozen=True)
class Demand:
    """What the passes of a job need, apart from the pixels themselves."""

    reach: int = 0  # the widest halo of any pass, including the filters' own
    work: float = 8  # bytes that a task allocates for each pixel of its block
    align: int = 1  # a block's side is a multiple of this
    held: int = 0  # bytes kept outside tasks
    zoom: int = 1  # the result's side over the image's
    filters: tuple[Filter, ...] = ()
    finishing: int = 0  # bytes taken once the last task has ended
    z_seams: float = 0  # bytes kept for each pixel at which one block lies on another


@dataclass(frozen=True)
class Layout:
    """The side of a block in pixels, the side of a panel in blocks, and the planes of a block.

    The journal's entries depend on these, so a resumed run keeps them.
    """

    block: int
    panel: int
    depth: Depth = FLAT


@dataclass(frozen=True)
class Plan:
    layout: Layout
    reach: int  # the widest halo; no block is thinner than this
    threads: int

    @property
    def side(self) -> int:
        """The side of a panel, in blocks."""
        if self.reach:
            return self.layout.panel
        return min(max(PLAIN_PANEL * BLOCK // self.layout.block, 2), PLAIN_PANEL)

    def in_flight(self, blocks: int) -> int:
        """Return how many panels of that many blocks keep every thread busy while one ends and the next is set up."""
        return 1 + -(-self.threads // max(blocks // 2, 1))

    def blocks(self, image: ImageRecord) -> Blocks:
        return Blocks.of(image.grid, self.layout.depth, self.layout.block, self.layout.block, self.reach)


def make_plan(
    image: ImageRecord, demand: Demand, resources: Resources, block: int | None = None, kept: Layout | None = None
) -> Plan:
    """Return the quickest plan that fits in memory, or raise `UsageError` with what takes the memory.

    Panel size is given up first, then block size, then threads. `block` is the user's choice, and `kept` is the layout
    of a run that is resumed.
    """
    layouts = [kept] if kept else list(_layouts(image, demand, resources, block))
    for threads in [resources.threads] if resources.fixed else range(resources.threads, 0, -1):
        for layout in layouts:
            plan = Plan(layout, demand.reach, threads)
            if footprint(plan, image, demand, resources.processes) <= resources.memory:
                return _with_spare(plan, image, demand, resources)
    if demand.z_seams:  # the thinnest blocks have the most seams
        plans = [Plan(layout, demand.reach, threads) for layout in layouts]
        plan = min(plans, key=lambda each: footprint(each, image, demand, resources.processes))
    advice = "raise --memory or lower --block" if block and not kept else "raise --memory"
    raise _refusal(plan, image, demand, resources, advice)


def _with_spare(plan: Plan, image: ImageRecord, demand: Demand, resources: Resources) -> Plan:
    """Give a remote source as many spare threads as fit, so that one task can decode while another waits."""
    if image.is_remote:
        for threads in range(plan.threads + resources.spare, plan.threads, -1):
            wider = replace(plan, threads=threads)
            if footprint(wider, image, demand, resources.processes) <= resources.memory:
                return wider
    return plan


def shared_plan(plans: list[Plan]) -> Plan:
    """Return one plan that suits the images of all these plans."""
    least = min(plans, key=lambda each: (each.threads, each.layout.block, each.layout.panel))
    t, c, z = (min(steps) for steps in zip(*(each.layout.depth for each in plans), strict=True))
    return replace(least, layout=replace(least.layout, depth=(t, c, z)))


def _layouts(image: ImageRecord, demand: Demand, resources: Resources, block: int | None) -> Iterator[Layout]:
    """Yield the possible layouts, from the quickest to the smallest."""
    wanted = [block] if block else [side // demand.zoom for side in _sides(image, resources.threads)]
    sides = [demand.align * math.ceil(max(side, demand.reach) / demand.align) for side in wanted]
    if demand.z_seams:
        yield from _deep_layouts(image, sides[-1])
    for side in sides:
        for panel in range(PANEL, 2, -1):
            for depth in _depths(image, side, demand.zoom, resources.scratch):
                yield Layout(side, panel, depth)
    yield Layout(sides[-1], 1)


def _deep_layouts(image: ImageRecord, side: int) -> Iterator[Layout]:
    """Yield narrow and deep blocks, which have few seams through z. Where they can, they hold whole chunks."""
    height, width = (min(side, size) for size in image.grid.whole.shape)
    for pixels in (4 * BLOCK**2, 2 * BLOCK**2):
        planes, unit = max(pixels // (height * width), 1), image.source.storage.unit[2]
        if unit <= planes:
            planes -= planes % unit
        for panel in (PANEL, 3, 1):
            yield Layout(side, panel, (1, 1, min(planes, image.grid.shape[2])))


def _sides(image: ImageRecord, threads: int) -> list[int]:
    """Return the block sides to try, largest first.

    Larger blocks mean fewer tasks, and suit large tiles. But every thread should have many blocks, and the allocator
    reuses a buffer only if it is under 32 MiB.
    """
    storage = image.source.storage
    plenty = image.grid.whole.area >= 16 * threads * (2 * BLOCK) ** 2 and image.dtype.itemsize == 1
    if not storage.is_callers_array and (plenty or BLOCK < max(storage.unit[3:]) <= 2 * BLOCK):
        return [2 * BLOCK, BLOCK, BLOCK // 2]
    return [BLOCK, BLOCK // 2]


def _depths(image: ImageRecord, side: int, zoom: int, scratch: bool) -> Iterator[Depth]:
    """Yield the numbers of planes to try for a block.

    A block is as deep as the stored chunks, unless that makes it so large that scratch files do better. Without scratch
    files it is as deep as fits, so that each chunk is decoded as seldom as possible.
    """
    (t, c, z), (height, width) = image.source.storage.unit[:3], image.grid.whole.shape
    pixels = min(side, BLOCK // zoom) ** 2
    if not scratch or t * c * z * min(side, height) * min(side, width) * zoom**2 <= (2 * BLOCK) ** 2:
        yield deepened((t, c, z), image.grid, side, side, pixels)
    while not scratch and t * c * z > 1:
        t, c, z = (-(-step // 2) for step in (t, c, z))
        yield t, c, z
    yield deepened(FLAT, image.grid, side, side, pixels)


def _refusal(plan: Plan, image: ImageRecord, demand: Demand, resources: Resources, advice: str) -> UsageError:
    """Return the error for a job that does not fit, which lists what takes the memory."""
    needed = footprint(plan, image, demand, resources.processes)
    fixed, buffer = PROCESS_BYTES * resources.processes, image.source.storage.buffer
    processes = "1 process" if resources.processes == 1 else f"{resources.processes} processes"
    block = f"one block of {plan.layout.block} pixels a side with a halo of {plan.reach}"
    seams = _z_seams(plan.layout, image, demand)
    parts = {
        f"Python and its libraries in {processes}": fixed,
        "decoding one tile or strip": buffer,
        "tables and buffers outside the blocks": demand.held,
        "making the output": demand.finishing,
        "the objects that --connect zyx follows from block to block": seams,
        block: footprint(plan, image, replace(demand, finishing=0), 0) - buffer - demand.held - seams,
    }
    return UsageError(
        f"{image.name} needs at least {size_text(needed)} of memory and has {size_text(resources.memory)}; {advice}\n"
        + ", ".join(f"{size_text(size)} for {what}" for what, size in parts.items() if size >= MIB)
    )


def footprint(plan: Plan, image: ImageRecord, demand: Demand, processes: int) -> int:
    """Return the most bytes that the plan can take, even if Dask reads whole panels before it frees a block."""
    storage, (height, width), layout = image.source.storage, image.grid.whole.shape, plan.layout
    pixel = image.source.dtype.itemsize + (2 if storage.may_be_invalid else 0)

    def volume(side: int) -> int:
        halo = 3 * plan.reach
        return math.prod(layout.depth) * min(side + halo, height) * min(side + halo, width)

    task = volume(layout.block) * (pixel * (2 if plan.reach else 1) + _work(image, demand))
    if not storage.is_callers_array:  # a pass over whole stored units, which may be larger than a block
        counting = pixel if is_narrow(image.source.dtype) else 2 * pixel + 2
        task = max(task, math.prod(storage.unit) * (pixel + counting))
    steps = (*layout.depth, layout.block, layout.block)
    count = math.prod(-(-size // step) for size, step in zip(image.grid.shape, steps, strict=True))
    panels = 0.0
    if plan.reach and layout.panel > 1:
        faces = 1 + 4 * plan.reach / layout.block
        in_flight = plan.in_flight(layout.panel**2) * volume(layout.block * layout.panel)
        panels = min(in_flight, math.prod(image.grid.shape)) * pixel * faces
    running = panels + min(plan.threads, count) * (task + storage.buffer) + _z_seams(layout, image, demand)
    return int(PROCESS_BYTES * processes + demand.held + max(running, demand.finishing))


def _z_seams(layout: Layout, image: ImageRecord, demand: Demand) -> int:
    """Return the bytes that are kept about all the seams between slabs."""
    t, c, z = image.grid.shape[:3]
    return int(t * c * ((z - 1) // layout.depth[2]) * image.grid.whole.area * demand.z_seams)


def _work(image: ImageRecord, demand: Demand) -> float:
    """Return the bytes for each pixel that the filters or the task need, whichever needs most."""
    dtype, work = image.source.dtype, demand.work + (8 if demand.filters else 0)
    for each in demand.filters:
        dtype, work = each.dtype(dtype), max(work, each.work(dtype) + dtype.itemsize)
    return work


def decodes_repeatedly(image: ImageRecord, plan: Plan) -> bool:
    """Whether reading the plan's blocks would decode the same strips or the same deep chunks over and over."""
    storage, side, (height, width) = image.source.storage, plan.layout.block, image.grid.whole.shape
    spans = zip(plan.layout.depth, storage.unit, image.grid.shape, strict=False)
    if any(step < size and step % unit for step, unit, size in spans):
        return True
    tall, wide = storage.unit[3:]
    cut_down, cut_across = (size >= side + max(plan.reach, 1) for size in (height, width))
    return not storage.is_callers_array and (
        (cut_down and (tall > side or storage.sequential)) or (cut_across and wide > side)
    )


def blocks_as_stored(image: ImageRecord, plan: Plan) -> Blocks:
    """Return blocks of about the plan's size that are made of whole tiles, strips or chunks."""
    storage, side = image.source.storage, plan.layout.block
    if storage.is_callers_array and not decodes_repeatedly(image, plan):
        return plan.blocks(image)
    t, c, z, tall, wide = storage.unit
    area = side**2 // (t * c * z)
    wide *= max(math.isqrt(area) // wide, 1)
    tall *= max(area // min(wide, image.grid.shape[4]) // tall, 1)
    height, width = (min(side, size) for size in image.grid.whole.shape)
    pixels = 0 if plan.layout.depth == FLAT else math.prod(plan.layout.depth) * height * width
    return Blocks.of(image.grid, deepened((t, c, z), image.grid, tall, wide, pixels), tall, wide)
