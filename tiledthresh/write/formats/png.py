"""PNG, made from a finished pyramid. Its one plane is held whole."""

import json
import math
from typing import Any

import numpy as np

from tiledthresh.block import NODATA
from tiledthresh.errors import UsageError
from tiledthresh.limits import MAX_PNG_PIXELS
from tiledthresh.storage import Local, Location, reporting_write_errors
from tiledthresh.write.formats.pictures import greys, pixels_per_centimetre
from tiledthresh.write.pyramid import Pyramid


def check(pyramid: Pyramid, output: Location) -> list[str]:
    grid = pyramid.grid
    if (planes := math.prod(grid.shape[:3])) > 1:
        raise UsageError(
            f"{output}: a PNG holds one plane and the result has {planes}; write .zarr or .tif, or use --channel"
        )
    if grid.whole.area > MAX_PNG_PIXELS:
        raise UsageError(
            f"{output}: {grid.whole.area:,} pixels are over the limit of {MAX_PNG_PIXELS:,} for a PNG; "
            "write .zarr or .tif"
        )
    if pyramid.dtype not in (np.uint8, np.uint16):
        raise UsageError(f"{output}: a PNG cannot hold {pyramid.dtype} values; write .zarr or .tif")
    if grid.georeference is not None:
        return ["a PNG keeps no georeference that a GIS can read; write .tif or .zarr to keep it"]
    return []


def memory(pyramid: Pyramid) -> int:
    return 2 * pyramid.grid.whole.area * pyramid.dtype.itemsize


def finish(pyramid: Pyramid, target: Location, classes: int | None, provenance: dict[str, Any]) -> None:
    from PIL import Image, PngImagePlugin

    assert isinstance(target, Local)
    picture = Image.fromarray(pyramid.read(0, (0, 0, 0), pyramid.whole(0)))
    text = PngImagePlugin.PngInfo()
    text.add_text("tiledthresh", json.dumps(provenance))
    options: dict[str, object] = {}
    if classes:
        picture.putpalette(greys(classes).T.tobytes())
        options["transparency"] = NODATA
    if (density := pixels_per_centimetre(pyramid, 0)) and max(density) < 2e7:
        options["dpi"] = tuple(2.54 * each for each in density)
    with reporting_write_errors(target):
        picture.save(target.path, "PNG", pnginfo=text, **options)
