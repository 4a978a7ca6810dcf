"""Reading our own results back as they were written.

A COG has only bands, an OME-TIFF no origin, and a PNG neither axes nor a place. So each result's record holds its
`grid`, which fills in what the file's own metadata lacks.
"""

import math
from collections.abc import Iterator
from dataclasses import asdict, replace
from itertools import product
from typing import Any

import numpy as np

from tiledthresh.grid import Georeference, Grid, Times
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.mask_record import read_mask_record
from tiledthresh.read.rasters.raster import Piece, Raster, Request


def grid_record(grid: Grid, with_place: bool = False) -> dict[str, Any]:
    """Return a grid as JSON. The georeference is needed only in a format that cannot hold it."""
    record = asdict(replace(grid, georeference=grid.georeference if with_place else None))
    return {name: value for name, value in record.items() if value and name != "orientation"}


def as_written(dataset: Dataset) -> Dataset:
    """Return the dataset with the grid and the channels of its record, if it is a result of ours."""
    lacks_names = dataset.format.startswith("OME-Zarr") and dataset.grid.shape[1] > 1 and not any(dataset.names)
    if not (dataset.is_own_result or dataset.format == "PNG" or lacks_names):
        return dataset
    record = read_mask_record(dataset) or {}
    if "grid" not in record:
        return dataset
    written, stored = _grid_of(record["grid"]), dataset.grid
    # Other programs copy the record along when they crop or resample a file, and it is then untrue.
    full_size = dataset.levels[0] if dataset.levels else stored.whole.shape
    if written.whole.shape != tuple(full_size) or len(written.planes) != len(stored.planes):
        return dataset
    names = tuple(record.get("channels", ()))
    if len(names) == written.shape[1] and (len(names) > 1 or len(written.planes) > 1):
        dataset = replace(dataset, names=names)
    if lacks_names:  # a Zarr store holds all the rest itself
        return dataset
    written = written.resized(*stored.whole.shape)
    grid = replace(
        written,
        pixel_size=written.pixel_size | stored.pixel_size,
        georeference=stored.georeference or written.georeference,
        orientation=stored.orientation,
    )
    if written.shape == stored.shape:
        return replace(dataset, grid=grid)
    return replace(dataset, grid=grid, raster=_BandsAsPlanes(dataset.raster, grid), nodata=dataset.nodata[:1])


def _grid_of(record: dict[str, Any]) -> Grid:
    times, place = record.get("times"), record.get("georeference")
    t, c, z, y, x = record["shape"]
    return Grid(
        shape=(t, c, z, y, x),
        axes=record["axes"],
        pixel_size={axis: (step, unit) for axis, (step, unit) in record.get("pixel_size", {}).items()},
        offset=record.get("offset", {}),
        times=times and Times(tuple(times["values"]), times["units"], times["calendar"]),
        georeference=place
        and Georeference(
            crs=place["crs"],
            transform=place["transform"] and tuple(place["transform"]),
            gcps=tuple(map(tuple, place["gcps"])),
            rpcs=place["rpcs"],
        ),
    )


class _BandsAsPlanes(Raster):
    """A raster whose bands are all the planes of a grid, in the order t, c, z."""

    def __init__(self, raster: Raster, grid: Grid) -> None:
        self.raster, self.shape, self.dtype = raster, grid.shape, raster.dtype
        _, together, _, tall, wide = raster.storage.unit
        t, c, z = grid.shape[:3] if together == math.prod(grid.shape[:3]) else (1, 1, 1)
        self.storage = replace(raster.storage, unit=(t, c, z, tall, wide))

    def pieces(self, request: Request) -> Iterator[Piece]:
        _, channels, depths, _, _ = self.shape
        bands = tuple((t * channels + c) * depths + z for c, t, z in product(request.bands, request.t, request.z))
        for piece in self.raster.pieces(request._replace(t=range(1), z=range(1), bands=bands)):
            shape = (*request.shape[:3], *piece.region.shape)
            valid = None if piece.valid is None else np.broadcast_to(piece.valid, piece.values.shape).reshape(shape)
            yield Piece(request.t.start, request.z.start, piece.region, piece.values.reshape(shape), valid)
