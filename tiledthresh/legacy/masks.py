"""Finds the scale of a mask from the first release, which recorded only the number of the level that it was made at."""

from typing import Any

from tiledthresh.errors import InputError, TiledThreshError
from tiledthresh.options import Reading
from tiledthresh.prepare.align.frame import downsample
from tiledthresh.read import open_dataset


def scale_from_source(
    name: str, provenance: dict[str, Any], shape: tuple[int, int], zoom: int
) -> tuple[tuple[int, int], list[float]]:
    """Open the mask's source, and return the shape of its level 0 and the mask's downsample along y and x.

    `name` and `shape` are the mask's, and `zoom` is how many pixels a side its method made of each one that it read.
    Raises an InputError if the source is gone or has changed.
    """
    source = provenance["source"]
    reading = Reading(**{key: provenance["options"].get(key) for key in ("series", "level", "array", "axes")})
    problem = f"{name} was made at level {reading.level} of {source} and does not record that scale"
    advice = "make the mask again, or put its source back"
    try:
        dataset = open_dataset(source, reading)
    except TiledThreshError as error:
        raise InputError(f"{problem}, and the source does not open ({error}); {advice}") from error
    if tuple(side * zoom for side in dataset.grid.whole.shape) != shape:
        raise InputError(f"{problem}, and that level now has another size; {advice}")
    return dataset.levels[0], [factor / zoom for factor in downsample(dataset, reading.level)]
