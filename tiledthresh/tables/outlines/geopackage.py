"""Outlines as a GeoPackage: one layer of multipolygons, named after the file, with a spatial index."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import shapely
from pyogrio import errors, raw

from tiledthresh.block import Array
from tiledthresh.errors import RunError, cause
from tiledthresh.storage import Local
from tiledthresh.tables.objects.batches import Batch, Request
from tiledthresh.tables.outlines.coordinates import Place
from tiledthresh.tables.outlines.features import WORK, Features, Outliner, Tally, class_name


class GeoPackageWriter:
    work = WORK

    def __init__(self, request: Request) -> None:
        self.place = Place.of(request.mask, in_degrees=False)
        self.tracer = Outliner(self.place, request.simplify, request.through_z, _encoded)
        self.tally = Tally()
        self.name = request.name

    def write(self, target: Local, batches: Iterator[Batch]) -> list[str]:
        for index, batch in enumerate(batches):
            try:
                self._add(target, self.tracer.features(batch), append=index > 0)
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
    """The format keeps some names for its own tables, and GDAL takes none that starts with punctuation."""
    stem = Path(name).stem
    return stem if stem[:1].isalnum() and not stem.lower().startswith(("gpkg", "sqlite_", "rtree_")) else "objects"
