"""What a result is of: for its metadata, and to tell whether a run may resume."""

import math
from typing import Any

from tiledthresh.flow.passes import files_of
from tiledthresh.flow.recipe import Recipe
from tiledthresh.methods.base import parameters
from tiledthresh.options import Writing
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.result import Result
from tiledthresh.version import __version__

FORMAT = 1


def options_of(recipe: Recipe) -> dict[str, Any]:
    """Every option that affects the result, as JSON. Sources are named without credentials."""
    origin = recipe.image.origin
    reading, names = origin.reading, [dataset.name for dataset in origin.datasets]
    nodata = reading.nodata
    return {
        **vars(reading),
        "channel": None if reading.channel is None else str(reading.channel),
        "stack": names[1 : 1 + len(reading.stack)],
        "roi": None if reading.roi is None else names[-1],
        "nodata": str(nodata) if isinstance(nodata, float) and not math.isfinite(nodata) else nodata,
        **vars(recipe.processing),
        "method": recipe.method.name,
        "params": parameters(recipe.method),
    }


def provenance(recipe: Recipe, result: Result) -> dict[str, Any]:
    image = recipe.image
    about = {"source": image.name, "channels": list(image.channels), "options": options_of(recipe)}
    return {"format": FORMAT, "version": __version__, **result.to_dict(), **about}


def identity(recipe: Recipe, writing: Writing) -> dict[str, Any]:
    sources = {str(file): file.stamp() for file in files_of(recipe.image)}
    if not all(dataset.files for dataset in recipe.image.origin.datasets):
        sources["array"] = _token(recipe.image) if writing.resume else "unchecked"
    return {"options": {**options_of(recipe), "zarr_format": writing.zarr_format}, "sources": sources}


def _token(image: ImageRecord) -> str:
    """Hashing an array takes time, so it is done only for a run that is started with `resume`."""
    from dask.tokenize import tokenize

    reading = image.origin.reading
    return str(tokenize(image.origin.source, reading.stack, reading.roi))
