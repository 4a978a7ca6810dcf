"""`--estimate-level`: deciding on a coarser level of the source."""

from dataclasses import replace

from tiledthresh.errors import UsageError
from tiledthresh.flow.recipe import Recipe
from tiledthresh.methods.single import GlobalMethod
from tiledthresh.options import Reading
from tiledthresh.prepare.planes import open_image


def deciding(recipe: Recipe) -> Recipe:
    """The recipe whose measuring steps make the decision: this one, or its twin on the level asked for."""
    level, image = recipe.processing.estimate_level, recipe.image
    if level is None or level == image._origin.reading.level:
        return recipe
    if not isinstance(recipe.method, GlobalMethod):
        raise UsageError(
            f"--estimate-level is for methods with one threshold, and {recipe.method.name} has one for each pixel"
        )
    reading: Reading = replace(image._origin.reading, level=level)
    coarse = open_image(image._origin.source, reading)
    if coarse._grid.shape[:3] != image._grid.shape[:3] and recipe.processing.per_plane:
        raise UsageError(f"{image.name}: level {level} has other planes, so --per-plane cannot be estimated on it")
    ratio = coarse._grid.shape[4] / image._grid.shape[4]
    return replace(recipe, image=replace(coarse, _filters=tuple(each.scaled(ratio) for each in image._filters)))
