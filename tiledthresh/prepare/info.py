"""What was understood of a source, as `tiledthresh info --json` prints it."""

import math
from typing import Any

from tiledthresh.grid import Georeference
from tiledthresh.prepare.align.grids import crs_name
from tiledthresh.prepare.bands.bands import nodata_values
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.read.rasters.decoded import nodata_in_dtype


def summary(image: ImageRecord) -> dict[str, Any]:
    origin = image.origin
    dataset, place, override = origin.datasets[0], image.grid.georeference, origin.reading.nodata
    declared = nodata_values(dataset, override)
    nodata = next((value for value in declared if value is not None), None)
    causes = {
        f"the value {nodata or 0:g}": nodata_in_dtype(nodata, dataset.raster.dtype) is not None,
        "NaN and infinities": image.dtype.kind == "f",
        "alpha 0": dataset.alpha is not None,
        "excluded by a quality layer": bool(origin.reading.exclude) or dataset.exclusion is not None,
        **dict.fromkeys(dataset.masks, True),
        "damage": origin.reading.skip_damaged,
        "outside the ROI": bool(origin.reading.roi),
    }
    return {
        "source": image.name,
        "format": dataset.format,
        "shape": list(image.grid.sizes),
        "axes": image.grid.axes,
        "dtype": image.dtype.name,
        "tile": list(dataset.raster.storage.unit[3:]),
        "channels": [{"index": index, "name": name} for index, name in enumerate(origin.bands.names)],
        "selected": list(image.channels),
        "levels": [list(level) for level in dataset.levels or [image.grid.sizes[-2:]]],
        "series": list(dataset.series),
        "chosen_series": dataset.chosen,
        "nodata": nodata if nodata is None or math.isfinite(nodata) else str(nodata),
        "invalid": [text for text, applies in causes.items() if applies],
        "pixel_size": {axis: {"size": size, "unit": unit} for axis, (size, unit) in image.grid.pixel_size.items()},
        "georeference": _georeference(place) if place else None,
        "warnings": list(image.warnings),
    }


def _georeference(place: Georeference) -> dict[str, object]:
    return {
        "crs": crs_name(place.crs) if place.crs else None,
        "wkt": place.crs,
        "transform": list(place.transform) if place.transform else None,
        "control_points": len(place.gcps),
    }
