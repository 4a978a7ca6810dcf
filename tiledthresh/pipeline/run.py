"""From an image to a stored result."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial

from tiledthresh.block import Array, Block, Plane, Region, as_rows
from tiledthresh.engine.journal import Journal
from tiledthresh.engine.plan import Demand, Layout, Plan, make_plan
from tiledthresh.engine.sweep import Engine, Pass, same_task_everywhere
from tiledthresh.engine.workers.choose import workers_for
from tiledthresh.graph.tasks import Call, do_all
from tiledthresh.kernels import masks
from tiledthresh.measure.merging import Statistic, merge
from tiledthresh.measure.profile import Profile, profile
from tiledthresh.options import Execution, Writing
from tiledthresh.pipeline.area import Scales, Weight
from tiledthresh.pipeline.clouds import cloud_share
from tiledthresh.pipeline.passes import pass_of, report
from tiledthresh.pipeline.plane_by_plane import fits_apart, take_apart
from tiledthresh.pipeline.provenance import identity, provenance, was_misread
from tiledthresh.pipeline.recipe.painter import Painter, output_type
from tiledthresh.pipeline.recipe.recipe import GroupState, Recipe
from tiledthresh.pipeline.steps import take
from tiledthresh.prepare.bands.damage import damage_warnings
from tiledthresh.prepare.pixel_size import area_unit, pixel_areas
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.result import Result
from tiledthresh.storage import Local, Location
from tiledthresh.write import pyramid
from tiledthresh.write.destination import check_apart, destination_of, is_label_image
from tiledthresh.write.labels.metadata import describe
from tiledthresh.write.labels.output import full_level, store_upper_levels
from tiledthresh.write.labels.staging import LabelStaging
from tiledthresh.write.outputs import Output
from tiledthresh.write.pyramid import Pyramid, StoredLevel
from tiledthresh.write.staging import Staging


def run(
    recipe: Recipe, target: object, execution: Execution, writing: Writing, shown: Plane | None
) -> tuple[Result, Array | None]:
    """Return the report and, for a preview, a small level of the plane `shown`."""
    output, kind = destination_of(target)
    check_apart(output, recipe.image.files)
    staging = (LabelStaging if is_label_image(output) else Staging)(
        output, identity(recipe, writing), writing, was_misread(recipe.image)
    )
    levels = _pyramid(recipe, staging.store, kind, writing)
    notes = kind.writer.check(levels, output)
    if isinstance(staging, LabelStaging):
        levels, notes = full_level(staging.host, recipe, levels), staging.host.warnings(levels.grid.shape[1])
    staging.check()
    with _engine(recipe, levels, kind, staging, execution) as engine:
        recipe, scales = recipe.fitted(engine.workers.compute), Scales.of(levels.grid)
        levels = levels.compacted() if staging.compact and not kind.is_store else levels
        known = {group: recipe.start() for group in recipe.groups}
        pixels, weight = _write(engine, recipe, levels, known, scales)
        if scales and weight.pixels != pixels["foreground"]:
            weight = _weigh_again(engine, recipe, known, scales)
        engine.discard_scratch()
        shrink(engine, recipe.image, levels, staging, levels.reach(0, engine.plan.layout.block * recipe.method.zoom))
        result = report(
            recipe, known, pixels, [*recipe.image.warnings, *damage_warnings(engine.journal.damage), *notes]
        )
        result = replace(result, shape=levels.grid.sizes, clouds=cloud_share(engine, [recipe.image]))
        if unit := area_unit(levels.grid):
            area = weight.total * scales.quantum if scales else pixels["foreground"] * pixel_areas(levels.grid, 0, 0)
            result = replace(result, area=float(area), area_unit=unit)
        sample = levels.overview(shown) if shown else None
        staging.spread = partial(do_all, engine.workers.compute)
        staging.commit(_finish(recipe, levels, kind, staging, result))
    return replace(result, warnings=(*result.warnings, *engine.warnings, *staging.warnings)), sample


def _pyramid(recipe: Recipe, location: Location, kind: Output, writing: Writing) -> Pyramid:
    grid, zoom = recipe.image.grid, recipe.method.zoom
    dtype, nodata = output_type(recipe.image, recipe.processing.values)
    grid = grid.resized(*(side * zoom for side in grid.whole.shape))
    return Pyramid(
        location,
        grid,
        dtype,
        nodata,
        writing.zarr_format if kind.is_store else 2,
        kind.deflate,
        pyramid.CHUNK,
    )


def _demand(recipe: Recipe, levels: Pyramid, kind: Output) -> Demand:
    demand = recipe.demand()
    return replace(
        demand, align=levels.align // math.gcd(levels.align, demand.zoom), finishing=kind.writer.memory(levels)
    )


@contextmanager
def _engine(recipe: Recipe, levels: Pyramid, kind: Output, staging: Staging, execution: Execution) -> Iterator[Engine]:
    """Refuse what cannot fit before anything is written, and stop the workers before the staging is cleared."""
    demand = _demand(recipe, levels, kind)
    with ExitStack() as stack:
        workers = stack.enter_context(workers_for(execution))
        resources = replace(workers.resources, scratch=workers.local or isinstance(staging.folder, Local))
        plan = make_plan(recipe.image, demand, resources, execution.block)
        stack.enter_context(staging)
        scratch = staging.folder / "scratch" if isinstance(staging.folder, Local) else None
        if scratch is None and workers.local:
            scratch = Local(stack.enter_context(tempfile.TemporaryDirectory(prefix="tiledthresh-"))) / "scratch"
        stack.callback(workers.stop)
        if staging.layout:
            plan = make_plan(recipe.image, demand, resources, kept=staging.layout)
        staging.begin(plan.layout)
        workers.start(plan.threads)
        workers.check([*recipe.image.files, staging.folder / "run.json"])
        yield Engine(workers, plan, execution.progress, Journal(staging.folder), scratch)


def _write(
    engine: Engine, recipe: Recipe, levels: Pyramid, known: dict[Plane, GroupState], scales: Scales | None
) -> tuple[dict[str, int], Weight]:
    """Take every step, then paint and store every block. There a method that measured nothing gets its evidence."""
    last = levels.reach(0, engine.plan.layout.block * recipe.method.zoom)
    whole = None if recipe.measuring else recipe.image.grid.whole

    def learn(before: GroupState, stored: Statistic) -> GroupState:
        found: Profile | None = stored[1]
        return recipe.decided(recipe.profiled(recipe.blank, found)).warned(before.notes) if found else before

    step = recipe.painting("writing", _store, levels, last, whole, scales, learn=learn)
    background = invalid = 0
    weight = Weight()
    for counts, _, *weighed in (take_apart if fits_apart(engine, recipe) else take)(engine, recipe, known, step):
        weight = Weight(*merge(weight, *weighed))
        background, invalid = background + counts[0], invalid + counts[1]
    valid = math.prod(levels.grid.shape) - invalid
    return {"valid": valid, "invalid": invalid, "foreground": valid - background}, weight


def _weigh_again(engine: Engine, recipe: Recipe, known: dict[Plane, GroupState], scales: Scales) -> Weight:
    """For a resumed run whose journal holds blocks that were counted but not weighed."""
    job = pass_of(recipe, "weighing", recipe.painting("weighing", _weigh, scales), known, again=False)
    return Weight(*merge(*(weight for _, weight in engine.sweep(recipe.image, job))))


def _weigh(painter: Painter, scales: Scales, block: Block) -> Weight:
    return scales.weigh(painter.labels(block), block.core.y0 * painter.zoom, block.core.x0 * painter.zoom)


def _store(
    painter: Painter, levels: Pyramid, last: int, whole: Region | None, scales: Scales | None, block: Block
) -> tuple[tuple[int, int], Profile | None, Weight | None]:
    labels = painter.labels(block)
    y, x = block.core.y0 * painter.zoom, block.core.x0 * painter.zoom
    for plane, values in zip(block.planes, painter.output(labels, block), strict=True):
        levels.write(plane, y, x, values, 0, range(last + 1))
    weight = scales.weigh(labels, y, x) if scales else None
    return masks.tally(as_rows(labels)), profile(block, whole) if whole else None, weight


def shrink(engine: Engine, original: ImageRecord, levels: Pyramid, staging: Staging, level: int) -> None:
    """Make the levels above `level`, on which one stored object spans several blocks, each from the last written."""
    block = max(levels.align, 4 * levels.chunk)
    shrinker = replace(engine, plan=Plan(Layout(block, 1), 0, engine.plan.threads), progress=None)
    if isinstance(staging, LabelStaging):
        store_upper_levels(shrinker, original, staging.host, levels)
    while level < levels.levels - 1:
        source, last = StoredLevel(levels, level), levels.reach(level, block)
        image = replace(original, source=source, grid=levels.grid.resized(*levels.whole(level).shape), filters=())
        list(
            shrinker.sweep(
                image, Pass(f"shrink{level}", "shrinking", same_task_everywhere(Call(source.shrink, (last,))))
            )
        )
        level = last


def _finish(recipe: Recipe, levels: Pyramid, kind: Output, staging: Staging, result: Result) -> Location:
    """Complete the staged result, and return where it is."""
    staged = staging.store if kind.is_store else staging.folder / "file"
    classes = recipe.method.class_count if recipe.processing.values == "mask" else None
    if staging.is_moving:
        return staged
    if isinstance(staging, LabelStaging):
        describe(staging.host, staging.output.name, levels, recipe.method.class_count, provenance(recipe, result))
    else:
        kind.writer.finish(levels, staged, classes, provenance(recipe, result))
    return staged
