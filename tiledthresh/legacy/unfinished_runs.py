"""Resuming the runs that earlier releases left unfinished.

Format 1  Every block is one plane deep. The journal holds no areas, and the cleaning passes report in the form that
          `cleaning_reports.py` reads. A preset stood for what is now its general set of options.
Format 2  No stack of small planes is staged compactly, and no journal holds estimates.
Format 3  Laid out as format 4, but some sources were read otherwise, as `misread_sources.py` lists.
"""

import json
from collections.abc import Callable, Mapping
from typing import Any

from tiledthresh.block import Block
from tiledthresh.engine.sweep import Engine
from tiledthresh.graph.blocks import FLAT
from tiledthresh.legacy.misread_sources import was_misread
from tiledthresh.measure.merging import merge
from tiledthresh.options import Settings
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.recipe.area import PixelWeights, Weight
from tiledthresh.recipe.painter import Painter
from tiledthresh.recipe.provenance import options_of
from tiledthresh.recipe.recipe import Recipe
from tiledthresh.recipe.state import States
from tiledthresh.recipe.steps import as_pass, painting_step
from tiledthresh.write.table import unfinished_options


def upgrade_record(image: ImageRecord, record: dict[str, Any]) -> dict[str, Any]:
    """Return the content of a `run.json` with what its format lacks filled in.

    If the run's finished blocks cannot be trusted, the key `outdated` says why.
    """
    upgraded = {"compact": False, **record, "plan": {"depth": FLAT, **record.get("plan", {})}}
    if was_misread(image, record.get("format")):
        upgraded["outdated"] = "an older tiledthresh began this run and may have misread the source"
    options = record.get("identity", {}).get("options", {})
    if options.get("channel", "") is None and _co_polarised_is_the_default(image):
        upgraded["identity"] = {**record["identity"], "options": {**options, "channel": "co-polarised"}}
    return upgraded


def _co_polarised_is_the_default(image: ImageRecord) -> bool:
    """Whether the channel of `water-sar` leaves out no band, and so gives what that preset did before it had one."""
    origin = image.origin
    used = {band for channel in origin.channels for band in channel.bands}
    is_whole = used == set(origin.bands.shown) and (len(origin.channels) == 1 or not origin.bands.rgb)
    return origin.reading.channel == "co-polarised" and is_whole


def general_preset_recipe(
    destination: object, given: Mapping[str, object], make_recipe: Callable[[], Recipe]
) -> Recipe | None:
    """Return the recipe for a preset's general options, if the unfinished run at `destination` was begun with them.

    `make_recipe` opens the source, so it is called only if the recorded method is the general one.
    """
    if not (given.get("resume") and given.get("preset")):
        return None
    recorded = unfinished_options(destination)
    if recorded.get("method") != Settings.of(given, general=True).processing.method:
        return None
    recipe = make_recipe()
    own = json.loads(json.dumps(options_of(recipe)))
    return recipe if {**own, "zarr_format": recorded["zarr_format"]} == recorded else None


def weigh_again(engine: Engine, recipe: Recipe, states: States, weights: PixelWeights) -> Weight:
    """Find the foreground's area in a pass of its own, since a journal of format 1 only counts its pixels."""
    job = as_pass(recipe, "weighing", painting_step(recipe, "weighing", _weigh, weights), states)
    return Weight(*merge(*(weight for _, weight in engine.sweep(recipe.image, job))))


def _weigh(painter: Painter, weights: PixelWeights, block: Block) -> Weight:
    return weights.weigh(painter.labels(block), block.core.y0 * painter.zoom, block.core.x0 * painter.zoom)
