"""The record of what a result was made from. It goes into the mask's metadata, and decides whether a run can resume."""

import math
import os
from collections.abc import Mapping
from typing import Any

from tiledthresh.methods.base import parameters
from tiledthresh.options import OPTIONS, Topic, Writing, changed, is_path
from tiledthresh.prepare.align.frame import downsample
from tiledthresh.prepare.mosaic.image import MosaicDataset
from tiledthresh.prepare.record import ImageRecord, Origin
from tiledthresh.read.file_sets import map_files
from tiledthresh.recipe.recipe import Recipe
from tiledthresh.result import Result
from tiledthresh.storage import redact
from tiledthresh.version import __version__

FORMAT = 1
# Format 1 records these even at their defaults, in this order. The list is closed: any other option is recorded only
# where it is set, so that a new one changes nothing for the runs that do without it.
_ALWAYS = (
    "channel", "stack", "series", "level", "array", "nodata", "roi", "axes", "method", "params", "foreground", "values",
    "per_plane", "estimate_level", "smooth", "flatten", "min_size", "fill_holes",
)  # fmt: skip


def options_of(recipe: Recipe) -> dict[str, object]:
    """Return every option that affects the result, as JSON. Sources are named without their credentials."""
    origin = recipe.image.origin
    reading, names = origin.reading, [dataset.name for dataset in origin.datasets]
    values = vars(reading) | vars(recipe.processing)
    recorded = [*_ALWAYS, *changed(reading), *changed(recipe.processing)]
    return {name: _recorded(name, values[name]) for name in recorded} | {
        "channel": None if reading.channel is None else str(reading.channel),
        "stack": names[1 : 1 + len(reading.stack)],
        "roi": _one_or_all(names[len(names) - len(reading.roi) :]),
        **({"exclude": _one_or_all(_recorded("exclude", reading.exclude))} if reading.exclude else {}),
        **({"mosaic": list(main.scenes)} if isinstance(main := origin.datasets[0], MosaicDataset) else {}),
        "method": recipe.method.name,
        "params": parameters(recipe.method),
    }


def _one_or_all(items: Any) -> object:
    """Return None for no item and the item itself for one, which is how an option that is given once is recorded."""
    return (items[0] if len(items) == 1 else items) if len(items) else None


def _recorded(name: str, value: object) -> object:
    """Return an option's value as JSON."""
    if isinstance(value, list | tuple):
        return [_recorded(name, item) for item in value]
    if OPTIONS[name].is_source and isinstance(value, Mapping):
        return {key: _recorded(name, item) for key, item in value.items()}
    if OPTIONS[name].is_source and value is not None:
        return redact(os.fspath(value)) if is_path(value) else "an array"
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value


def provenance(recipe: Recipe, result: Result) -> dict[str, Any]:
    """Return the record that is stored in the mask."""
    image = recipe.image
    about: dict[str, object] = {"source": image.name, "channels": list(image.channels), "options": options_of(recipe)}
    if image.origin.reading.level or image.origin.crop:
        about["level_0"] = _level_0(image.origin, recipe.method.zoom)
    if selected := image.origin.frame.selected:
        about["planes"] = {axis: each._asdict() for axis, each in selected.items()}
    return {"format": FORMAT, "version": __version__, **result.to_dict(), **about}


def _level_0(origin: Origin, zoom: int) -> dict[str, object]:
    """Say how the mask lies on the source: a position in it is `origin + position * downsample` in level 0."""
    main, level, crop = origin.datasets[0], origin.reading.level, origin.crop
    down, across = downsample(main, level)
    shape = main.levels[0] if level else main.grid.whole.shape
    corner = {"origin": [crop.y0 * down, crop.x0 * across]} if crop else {}
    return {"shape": list(shape), "downsample": [down / zoom, across / zoom], **corner}


def identity(recipe: Recipe, writing: Writing) -> dict[str, Any]:
    """Return the options and the state of every source file. A run resumes only if these are unchanged."""
    sources = dict(map_files(lambda file: (str(file), file.stamp()), recipe.image.files))
    if not all(dataset.files for dataset in recipe.image.origin.datasets):
        sources["array"] = _token(recipe.image) if writing.resume else "unchecked"
    storing = {"zarr_format": writing.zarr_format} | {
        name: _recorded(name, value) for name, value in changed(writing).items() if OPTIONS[name].topic is Topic.STORING
    }
    return {"options": options_of(recipe) | storing, "sources": sources}


def _token(image: ImageRecord) -> str:
    """Return a hash of the arrays that the image is made of. That takes time, so it is done only with `resume`."""
    from dask.tokenize import tokenize

    reading = image.origin.reading
    later = [each for each in (_one_or_all(reading.exclude), dict(reading.inputs) or None) if each is not None]
    return str(tokenize(image.origin.source, reading.stack, _one_or_all(reading.roi), *later))
