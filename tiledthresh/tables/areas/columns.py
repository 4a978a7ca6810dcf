"""Turns the counts of `areas` into its table, which has a row for each region, time and channel, in that order."""

import re
from collections.abc import Mapping

import numpy as np

from tiledthresh.block import Array, Plane
from tiledthresh.components.facts import Columns, ComponentFacts
from tiledthresh.grid import Times
from tiledthresh.tables.areas.counting import CLASS_PREFIX, LARGEST_CLASS, classes_counted
from tiledthresh.tables.mask import Mask
from tiledthresh.tables.pixel_sizes import PixelSizes
from tiledthresh.tables.regions.base import Regions

# A property with one of these names would be mistaken for a column of ours, of a batch's, or of a GeoPackage's.
_TAKEN = re.compile(
    r"region|t|time|c|valid|invalid|foreground|share|area|volume|unit|class_\d+|source|well|field|series|fid|geom",
    re.IGNORECASE,
)


def areas_table(
    counts: Mapping[Plane, ComponentFacts], mask: Mask, regions: Regions, sizes: PixelSizes | None
) -> Columns:
    """Return all the columns. `counts` is as `count_regions` yields it."""
    groups, grid = sorted(counts), mask.image.grid
    region, group = np.divmod(np.arange(regions.numbers.size * len(groups)), len(groups))
    facts = ComponentFacts.concatenated([counts[each] for each in groups])[group * regions.numbers.size + region]
    t, c, _ = np.array(groups)[group].T
    valid, foreground = facts.sums["pixels"] - facts.sums["invalid"], facts.sums["foreground"]

    table = {"region": regions.numbers[region]}
    for name, column in regions.properties.items():
        table[_free_name(name, table)] = column[region]
    if grid.shape[0] > 1:
        table["t"] = t
    if grid.times:
        table["time"] = _dates(grid.times)[t]
    if grid.shape[1] > 1:
        table["c"] = c
    table |= {"valid": valid, "invalid": facts.sums["invalid"], "foreground": foreground}
    table["share"] = np.divide(foreground, valid, out=np.full(valid.size, np.nan), where=valid > 0)
    if sizes:
        table |= sizes.columns(facts.sums.get("weight", foreground))
    return table | _class_columns(facts, mask)


def _free_name(name: str, table: Columns) -> str:
    """Return a property's name, after as many `region_` as keep it apart from the other columns."""
    while _TAKEN.fullmatch(name) or name.lower() in map(str.lower, table):
        name = f"region_{name}"
    return name


def _class_columns(facts: ComponentFacts, mask: Mask) -> Columns:
    """Return the pixels of each class, if there are several. A mask of ours has all that its thresholds can give."""
    if facts.maxima["largest_class"].max() > LARGEST_CLASS:  # a label image, whose values are no classes
        return {}
    estimates = (mask.provenance or {}).get("estimates", ())
    possible = max((len(each.get("thresholds") or ()) for each in estimates), default=0)
    names = [f"{CLASS_PREFIX}{each}" for each in sorted(classes_counted(facts).union(range(1, possible + 1)))]
    none = np.zeros_like(facts.sums["pixels"])
    return {name: facts.sums.get(name, none) for name in names} if len(names) > 1 else {}


def _dates(times: Times) -> Array:
    """Return the times as ISO 8601 text, without the time of day if all are at midnight."""
    import cftime

    try:
        texts = [
            each.isoformat(timespec="seconds") for each in cftime.num2date(times.values, times.units, times.calendar)
        ]
    except (ValueError, OverflowError, AttributeError):  # such as months, which have no fixed length
        return np.array([f"{value:.15g} {times.units}" for value in times.values], object)
    if all(each.endswith("T00:00:00") for each in texts):
        texts = [each.removesuffix("T00:00:00") for each in texts]
    return np.array(texts, object)
