"""`tiledthresh run`: from a recipe to a stored result."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from tiledthresh.block import Array, Plane
from tiledthresh.legacy.unfinished_runs import upgrade_record
from tiledthresh.options import Execution, Writing
from tiledthresh.pipeline.engines import writing_engine
from tiledthresh.pipeline.reporting import report_run
from tiledthresh.pipeline.storing import store_upper_levels, threshold_and_store
from tiledthresh.recipe.memory import demand_of
from tiledthresh.recipe.painter import output_type
from tiledthresh.recipe.provenance import identity, provenance
from tiledthresh.recipe.recipe import Recipe
from tiledthresh.result import Result
from tiledthresh.write.output import Content, Output
from tiledthresh.write.table import open_output


class Finished(NamedTuple):
    result: Result
    overview: Array | None  # a small level of the mask, for a preview


def run(recipe: Recipe, target: object, execution: Execution, writing: Writing, shown: Plane | None) -> Finished:
    """Store the recipe's result at `target`. If a plane is to be `shown`, also return an overview of it."""
    output = _open_output(recipe, target, writing)
    with writing_engine(recipe.image, demand_of(recipe), output, execution) as engine:
        recipe = recipe.fitted(engine.workers.compute)
        stored = threshold_and_store(engine, recipe, output.pyramid)  # measure, choose, clean, paint
        store_upper_levels(engine, recipe.image, output)
        result = report_run(engine, recipe, stored, output)
        overview = output.pyramid.overview(shown) if shown else None
        output.finish(provenance(recipe, result), engine.do_all)
    # These warnings are about this attempt and not about the mask, so they are not in its record.
    warnings = (*result.warnings, *engine.warnings, *output.staging.warnings)
    return Finished(replace(result, warnings=warnings), overview)


def _open_output(recipe: Recipe, target: object, writing: Writing) -> Output:
    dtype, nodata = output_type(recipe.image, recipe.processing.values)
    content = Content(
        image=recipe.image,
        dtype=dtype,
        nodata=nodata,
        values=recipe.processing.values,
        classes=recipe.method.class_count if recipe.processing.values == "mask" else None,
        zoom=recipe.method.zoom,
    )
    upgrade = partial(upgrade_record, recipe.image)
    return open_output(target, content, writing, identity=identity(recipe, writing), upgrade=upgrade)
