"""Applying GDAL's NODATA_VALUES tag, which names a colour: a pixel is no-data where every band matches it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from rasterio import DatasetReader

from tiledthresh.block import both_valid
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.rasters.raster import READ_BYTES, Piece, Raster, Request, read_parts


def with_nodata_colour(dataset: Dataset, file: DatasetReader) -> Dataset:
    """Return the dataset with its no-data colour masked, if the file names one."""
    try:
        colour = [float(word) for word in file.tags().get("NODATA_VALUES", "").split()]
    except ValueError:
        return dataset.with_warnings("its NODATA_VALUES are not numbers, and are not applied")
    if len(colour) != dataset.raster.shape[1]:
        return dataset
    return replace(
        dataset, raster=ColourMasked(dataset.raster, colour), nodata=(), masks=(*dataset.masks, "no-data colour")
    )


class ColourMasked(Raster):
    """Wraps a raster to mark the pixels of one colour invalid."""

    def __init__(self, inner: Raster, colour: list[float]) -> None:
        self.inner, self.colour, self.shape, self.dtype = inner, colour, inner.shape, inner.dtype
        self.storage = replace(inner.storage, may_be_invalid=True, buffer=inner.storage.buffer + 3 * READ_BYTES)

    def pieces(self, request: Request) -> Iterator[Piece]:
        wanted, every = list(request.bands), request._replace(bands=tuple(range(self.shape[1])))
        for part in read_parts(every, self.storage.unit, self.dtype.itemsize):
            values, valid = self.inner.gather(part)
            differs = np.any([band != key for band, key in zip(values, self.colour, strict=True)], axis=0)
            valid = both_valid(None if valid is None else valid[wanted], differs[None])
            yield Piece(part.t.start, part.z.start, part.region, values[wanted], valid)
