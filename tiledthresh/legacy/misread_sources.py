"""Recognises the sources whose pixel values an earlier release may have read wrongly.

The blocks that such a release finished must not be mixed with ours. In doubt a source counts as misread, which costs
only time.
"""

from dataclasses import replace

import numpy as np

from tiledthresh.prepare.channels.formulas import Channel
from tiledthresh.prepare.channels.planes import Planes
from tiledthresh.prepare.channels.radar import DARKEST_DB, NEGATIVE, Backscatter, Power
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.rasters.colour import Scaled
from tiledthresh.read.rasters.section import Section


def was_misread(image: ImageRecord, run_format: object) -> bool:
    """Whether the release that wrote unfinished runs of this format may have read other values than we do."""
    if run_format == 1 and _misread_by_format_1(image):
        return True
    return run_format in (1, 2, 3) and _misread_up_to_format_3(image)


def _misread_by_format_1(image: ImageRecord) -> bool:
    physical = any(name.lower().startswith(("nd:", "db:")) for name in image.channels)
    return any(
        each.format in ("netCDF", "HDF5", "Imaris", "LSM")
        or each.format.endswith(" slide")
        or (each.format == "ImageJ TIFF" and each.model is not None)
        or (physical and (bool(each.scales) or each.alpha is not None))
        for each in image.origin.datasets
    )


def _misread_up_to_format_3(image: ImageRecord) -> bool:
    origin, reading = image.origin, image.origin.reading
    is_rescaled = reading.scale is not None or reading.offset is not None
    is_index = any(channel.is_index for channel in origin.channels)
    may_be_negative = origin.bands.raster.dtype.kind != "u"
    return (
        any(map(_is_now_read_otherwise, origin.datasets))
        or (is_rescaled and any(isinstance(each.model, Scaled) for each in origin.datasets))
        or (is_index and (may_be_negative or any(each.scales or each.parts for each in origin.datasets)))
        or _has_clipped_power(image)
    )


def _is_now_read_otherwise(dataset: Dataset) -> bool:
    is_composite = dataset.format == "ImageJ TIFF" and dataset.names == ("red", "green", "blue") and not dataset.rgb
    return (
        dataset.format in ("STAC item", "N5")
        or (dataset.format == "ImageJ TIFF" and dataset.model is not None)
        or is_composite
        or isinstance(dataset.raster, Section)
        or (dataset.format.endswith("slices") and "t" in dataset.grid.axes)
    )


def _has_clipped_power(image: ImageRecord) -> bool:
    """Whether radar power is 0 or just below anywhere, which once was no-data. This reads the bands."""
    from tiledthresh.graph.arrays import validity_of, values_of, whole_array

    origin = image.origin
    bands = [each.bands for each in origin.channels if isinstance(each, Backscatter | Power)]
    if not bands:
        return False
    planes = Planes(origin.bands.raster, tuple(Channel("", each) for each in bands))
    t, _, z, y, x = planes.raster.shape
    grid = replace(image.grid, shape=(t, len(bands), z, y, x), axes="tczyx")
    stored = replace(image, source=planes, grid=grid, filters=(), samplers={}, failing=None)
    values, valid = whole_array(stored, values_of, planes.dtype), whole_array(stored, validity_of, np.dtype(bool))
    clipped = (valid & (values <= 0) & (values > NEGATIVE)).sum()
    clearly_decibels = (valid & (values <= NEGATIVE) & (values >= DARKEST_DB)).sum()
    return bool((clipped > clearly_decibels).compute())
