"""From a group's measurements to its thresholds, and to the painter that applies them."""

from dataclasses import replace
from functools import lru_cache
from itertools import product

from tiledthresh.block import Plane
from tiledthresh.errors import NoThresholdError
from tiledthresh.measure.profile import Profile, nodata_warnings
from tiledthresh.methods.base import Measurements
from tiledthresh.recipe.controls import Controls
from tiledthresh.recipe.painter import Painter, output_type
from tiledthresh.recipe.recipe import Recipe
from tiledthresh.recipe.state import GroupState


def empty_state(recipe: Recipe) -> GroupState:
    """Return the state of a group of which nothing has been measured."""
    return GroupState(Measurements(brief=not recipe.keeps_details))


def first_state(recipe: Recipe) -> GroupState:
    """Return each group's state before the first pass. A method that needs no measuring has already decided."""
    return empty_state(recipe) if recipe.surveys else decide(recipe, empty_state(recipe))


def with_histogram(recipe: Recipe, state: GroupState, profile: Profile) -> GroupState:
    """Add the histogram to the state, and warn if it suggests no-data that the file does not declare."""
    histogram, _ = profile
    is_as_stored = recipe.image.as_stored and not recipe.processing.flatten
    warnings = nodata_warnings(profile, on_map=recipe.image.grid.georeference is not None) if is_as_stored else ()
    return replace(state, measurements=replace(state.measurements, histogram=histogram), warnings=warnings)


def decide(recipe: Recipe, state: GroupState) -> GroupState:
    """Let the method choose its thresholds. The new state holds the estimate and the painter."""
    method, processing, info = recipe.method, recipe.processing, recipe.info
    measurements = recipe.pooled or state.measurements
    try:
        estimate, rule = method.decide(measurements, info)
    except NoThresholdError as error:
        raise NoThresholdError(f"{recipe.image.name}: {error}") from None
    estimate, rule = Controls.of(processing).applied(estimate, rule)
    if processing.estimate_level is not None:
        rule = rule.onto(recipe.image.grid.whole.shape, _measured_planes(recipe))
    dtype, _ = output_type(recipe.image, processing.values)
    painter = Painter(
        rule,
        values=processing.values,
        dtype=dtype,
        zoom=method.zoom,
        filters=recipe.late_filters,
        halo=method.halo(info),
    )
    if processing.hysteresis:
        painter = replace(painter, loose=method.hysteresis_rule(estimate, processing.hysteresis, info))
    if method.has_seeds:
        painter = replace(painter, loose=rule, rule=method.seeds(measurements, info))
    warnings = recipe.fit_warnings + state.warnings + estimate.warnings
    return GroupState(estimate=replace(estimate, warnings=warnings), painter=painter)


def _measured_planes(recipe: Recipe) -> dict[Plane, Plane]:
    """For each plane that is painted, return the plane of the coarser level that was measured in its place."""
    return _nearest_planes(recipe.image.grid.shape[:3], recipe.measured.grid.shape[2])


@lru_cache(maxsize=1)  # every group of a stack asks for the same table
def _nearest_planes(painted: tuple[int, int, int], measured_depth: int) -> dict[Plane, Plane]:
    return {(t, c, z): (t, c, z * measured_depth // painted[2]) for t, c, z in product(*map(range, painted))}
