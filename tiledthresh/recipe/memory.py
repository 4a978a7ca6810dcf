"""The memory that a recipe needs, from which the engine plans its blocks and threads."""

from tiledthresh.engine.plan import SEAM_BYTES, Demand
from tiledthresh.recipe.cleaning import joined_depth
from tiledthresh.recipe.painter import output_type
from tiledthresh.recipe.recipe import Recipe

CLEANING_BYTES = 14  # for each pixel of a block, while its components are found
SEED_BYTES = 2  # for each pixel, where objects grow from seeds
PIXELS_PER_SEAM_BYTE = 500  # a cleaning pass keeps about one byte about the seams for this many pixels


def demand_of(recipe: Recipe) -> Demand:
    image, method, info = recipe.image, recipe.method, recipe.info
    measuring = [(survey.halo if survey else 0) + recipe.measured.halo for survey in recipe.surveys]
    planes = len(image.grid.planes)
    seams = planes * image.grid.whole.area // PIXELS_PER_SEAM_BYTE * len(recipe.cleanings)
    return Demand(
        reach=max([recipe.halo + image.halo, *measuring]),
        work=_bytes_per_pixel(recipe),
        held=method.held(info) * planes + method.decide_bytes(info) + seams,
        zoom=method.zoom,
        filters=recipe.late_filters or image.filters,
        z_seams=SEAM_BYTES if joined_depth(recipe.processing, image.grid) else 0,
    )


def _bytes_per_pixel(recipe: Recipe) -> float:
    """Return what a task allocates for each pixel of its block."""
    method, processing = recipe.method, recipe.processing
    dtype, _ = output_type(recipe.image, processing.values)
    painting = 2 * method.zoom**2 if processing.values == "mask" else 10 + 3 * dtype.itemsize
    cleaning = CLEANING_BYTES if recipe.cleanings else 0
    seeds = SEED_BYTES if processing.hysteresis or method.has_seeds else 0
    failing = 3 + recipe.image.source.dtype.itemsize if recipe.image.failing else 0  # the channel is read once more
    return method.work(recipe.info) + painting + cleaning + seeds + failing
