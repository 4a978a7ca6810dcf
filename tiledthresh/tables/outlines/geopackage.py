"""Writes outlines as a GeoPackage: one layer of multipolygons, named after the file, with a spatial index."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import shapely
from pyogrio import errors, raw

from tiledthresh.block import Array
from tiledthresh.errors import RunError, cause
from tiledthresh.storage import Local
from tiledthresh.tables.outlines.coordinates import Placement
from tiledthresh.tables.outlines.features import WORK, Features, MemoryEstimate, Outliner, class_name
from tiledthresh.tables.table_writer import RowGroup, TableRequest


class GeoPackageWriter:
    """A `TableWriter` that appends each row group to the layer."""

    work = WORK

    def __init__(self, request: TableRequest) -> None:
        self.place = Placement.of(request.mask, in_degrees=False)
        self.tracer = Outliner(self.place, simplify=request.simplify, through_z=request.through_z, encode=_encoded)
        self.memory_estimate = MemoryEstimate()
        self.name = request.name

    def write(self, target: Local, row_groups: Iterator[RowGroup]) -> list[str]:
        for index, row_group in enumerate(row_groups):
            try:
                self._add(target, self.tracer.features(row_group), append=index > 0)
            except (errors.DataSourceError, errors.DataLayerError) as error:
                raise RunError(f"cannot write {self.name}: {cause(error)}") from error
        return list(self.place.warnings)

    def _add(self, target: Local, features: Features, append: bool) -> None:
        columns = {name: _field(column) for name, column in features.rows.items()}
        if not self.place.on_ground:
            columns["objectType"] = np.full(len(features.outlines), "annotation", object)
            classes, chosen = np.unique(columns["class"], return_inverse=True)
            columns["classification"] = np.array([class_name(each) for each in classes], object)[chosen]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            raw.write(
                str(target.path),
                np.array(features.outlines, object),
                list(columns.values()),
                list(columns),
                layer=_layer(self.name),
                driver="GPKG",
                geometry_type="MultiPolygon",
                promote_to_multi=True,
                crs=self.place.crs,
                append=append,
                dataset_options={"VERSION": "1.2"},  # GDAL before 3.7 warns of later ones
            )


def _encoded(outlines: Array) -> Array:
    return np.asarray(shapely.to_wkb(outlines))


def _field(column: Array) -> Array:
    if column.dtype.kind in "iu":
        return column.astype(np.int64)
    return column.astype(float if column.dtype.kind == "f" else object)


def _layer(name: str) -> str:
    """Return the layer's name: the file's stem if that is allowed, and otherwise "objects"."""
    # The format keeps some names for its own tables, and GDAL takes none that starts with punctuation.
    stem = Path(name).stem
    return stem if stem[:1].isalnum() and not stem.lower().startswith(("gpkg", "sqlite_", "rtree_")) else "objects"
