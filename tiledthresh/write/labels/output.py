"""What a run does otherwise when its result is a label image inside an OME-Zarr."""

from dataclasses import replace

from tiledthresh.engine.sweep import Engine, Pass, same_task_everywhere
from tiledthresh.errors import UsageError
from tiledthresh.graph.tasks import Call
from tiledthresh.pipeline.recipe.recipe import Recipe
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.write.labels.host import Host
from tiledthresh.write.labels.levels import upper_levels
from tiledthresh.write.pyramid import Pyramid


def full_level(host: Host, recipe: Recipe, levels: Pyramid) -> Pyramid:
    """Level 0 alone, in the image's format and on its axes."""
    if recipe.processing.values != "mask":
        raise UsageError(f"labels are classes, which --values {recipe.processing.values} does not give; leave it out")
    host.check(recipe.image, recipe.method.zoom)
    grid = replace(levels.grid, axes=host.label_axes(levels.grid.shape[1]))
    return replace(levels, grid=grid, zarr_format=host.zarr_format, only=0)


def store_upper_levels(engine: Engine, image: ImageRecord, host: Host, full: Pyramid) -> None:
    for level in upper_levels(full, host.levels):
        sampled = replace(image, source=level, grid=level.target.grid, filters=())
        list(
            engine.sweep(
                sampled, Pass(f"level{level.target.only}", "shrinking", same_task_everywhere(Call(level.store, ())))
            )
        )
