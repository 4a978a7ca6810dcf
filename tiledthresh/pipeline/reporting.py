"""Gathering what the passes found into the `Result` that the user gets."""

from collections.abc import Sequence
from dataclasses import replace

from tiledthresh.engine.sweep import Engine
from tiledthresh.pipeline.clouds import cloud_share
from tiledthresh.pipeline.storing import StoredMask
from tiledthresh.prepare.bands.damage import damage_warnings
from tiledthresh.prepare.pixel_size import area_unit
from tiledthresh.recipe.recipe import Recipe
from tiledthresh.recipe.state import States
from tiledthresh.result import Result
from tiledthresh.write.output import Output


def report_run(engine: Engine, recipe: Recipe, stored: StoredMask, output: Output) -> Result:
    warnings = [*recipe.image.warnings, *damage_warnings(engine.journal.damage), *output.warnings]
    grid = output.pyramid.grid
    return replace(
        report_estimates(recipe, stored.states, stored.pixels, warnings),
        shape=grid.sizes,
        area=stored.area,
        area_unit=area_unit(grid),
        clouds=cloud_share(engine, [recipe.image]),
    )


def report_estimates(recipe: Recipe, states: States, pixels: dict[str, int], warnings: Sequence[str]) -> Result:
    """Return the groups' estimates as a result. Each distinct warning is given once, with the planes it is about."""
    estimates = tuple(
        replace(state.estimate, plane=recipe.plane_of(group)) for group, state in states.items() if state.estimate
    )
    places: dict[str, list[str]] = {}
    for estimate in estimates:
        for warning in estimate.warnings:
            places.setdefault(warning, []).append(" ".join(f"{axis}={at}" for axis, at in estimate.plane.items()))
    own = [text if len(where) == len(estimates) else f"{_first_few(where)}: {text}" for text, where in places.items()]
    return Result(
        method=recipe.method.name,
        params=recipe.params,
        estimates=estimates,
        pixels=pixels,
        warnings=tuple(dict.fromkeys((*warnings, *own))),
    )


def _first_few(places: list[str]) -> str:
    first = ", ".join(places[:4])
    return f"{first} and {len(places) - 4} more" if len(places) > 4 else first
