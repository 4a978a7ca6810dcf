"""Writes outlines as a GeoPackage: one layer of multipolygons, named after the file, with a spatial index."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import shapely
from pyogrio import errors, raw

from tiledthresh.block import Array
from tiledthresh.components.facts import Columns
from tiledthresh.errors import RunError, cause
from tiledthresh.storage import Local
from tiledthresh.tables.outlines.coordinates import Placement
from tiledthresh.tables.outlines.features import WORK, MemoryEstimate, Outliner
from tiledthresh.tables.outlines.qupath import class_name, object_types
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
            self._add(target, row_group, append=index > 0)
        return list(self.place.warnings)

    def _add(self, target: Local, row_group: RowGroup, append: bool) -> None:
        features = self.tracer.features(row_group)
        columns = dict(features.rows)
        if not self.place.on_ground:
            columns["objectType"] = object_types(features.rows, row_group.objects, self.place)
            classes, chosen = np.unique(columns["class"], return_inverse=True)
            columns["classification"] = np.array([class_name(each) for each in classes], object)[chosen]
        outlines = np.array(features.outlines, object)
        write_layer(target, self.name, outlines, columns, crs=self.place.crs, append=append)


def write_layer(
    target: Local,
    name: str,
    shapes: Array,
    columns: Columns,
    *,
    crs: str | None,
    geometry_type: str = "MultiPolygon",
    append: bool = False,
) -> None:
    """Write features, whose `shapes` are WKB, to the GeoPackage that the user knows by `name`."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            warnings.filterwarnings("ignore", "The filename extension")  # it gets its name once it is whole
            raw.write(
                str(target.path),
                shapes,
                [_field(np.asarray(column)) for column in columns.values()],
                list(columns),
                field_mask=[np.ma.getmaskarray(each) if np.ma.is_masked(each) else None for each in columns.values()],
                layer=_layer(name),
                driver="GPKG",
                geometry_type=geometry_type,
                promote_to_multi=geometry_type == "MultiPolygon",
                crs=crs,
                append=append,
                dataset_options={"VERSION": "1.2"},  # GDAL before 3.7 warns of later ones
            )
    except (errors.DataSourceError, errors.DataLayerError) as error:
        raise RunError(f"cannot write {name}: {cause(error)}") from error


def _encoded(outlines: Array) -> Array:
    return np.asarray(shapely.to_wkb(outlines))


def _field(column: Array) -> Array:
    if column.dtype.kind in "iub":
        return column.astype(np.int64)
    return column.astype(float if column.dtype.kind == "f" else object)


def _layer(name: str) -> str:
    """Return the layer's name: the file's stem if that is allowed, and otherwise "objects"."""
    # The format keeps some names for its own tables, and GDAL takes none that starts with punctuation.
    stem = Path(name).stem
    return stem if stem[:1].isalnum() and not stem.lower().startswith(("gpkg", "sqlite_", "rtree_")) else "objects"
