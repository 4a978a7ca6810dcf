"""Writes the table of areas as CSV, or with the regions' shapes as GeoJSON or a GeoPackage."""

import json
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tiledthresh.block import Array
from tiledthresh.columns import plain_rows, plain_values
from tiledthresh.components.facts import Columns
from tiledthresh.storage import Local
from tiledthresh.tables.areas.counting import CLASS_PREFIX
from tiledthresh.tables.regions.base import Regions, Shapes
from tiledthresh.tables.text import csv_bytes

COUNTS = ("valid", "invalid", "foreground")  # the columns that every table of areas has
_COLLECTION = '{"type":"FeatureCollection","features":['


class Format(NamedTuple):
    """A file format: its suffix, its writer, and how to recognise its files."""

    suffix: str
    write: Callable[[Local, Columns, Regions], None]
    recognises: Callable[[Local], bool]  # so that --overwrite never replaces the user's own regions


def _write_csv(target: Local, table: Columns, regions: Regions) -> None:
    with open(target.path, "wb") as file:
        file.write(csv_bytes(table))


def _shapes_of_rows(table: Columns, regions: Regions) -> Shapes:
    geometries, crs = regions.shapes()
    return Shapes(geometries[regions.numbers.searchsorted(table["region"])], crs)


def _write_geojson(target: Local, table: Columns, regions: Regions) -> None:
    """Write a feature for each row: in longitude and latitude for a map, and otherwise as QuPath reads it."""
    import shapely

    from tiledthresh.tables.outlines.coordinates import DEGREES
    from tiledthresh.tables.regions.polygons import converted

    shapes = _shapes_of_rows(table, regions)
    geometries = shapely.to_geojson(shapely.orient_polygons(converted(shapes, DEGREES)))
    measures = [name for name in table if name in (*COUNTS, "share", "area", "volume") or name.startswith(CLASS_PREFIX)]
    with open(target.path, "w", encoding="ascii") as file:
        file.write(_COLLECTION)
        for index, (row, geometry) in enumerate(zip(plain_rows(table), geometries, strict=True)):
            properties = dict(zip(table, row, strict=True))
            text = json.dumps(properties if shapes.crs else _for_qupath(properties, measures))
            file.write(
                f'{"," if index else ""}\n{{"type":"Feature","properties":{text},"geometry":{geometry or "null"}}}'
            )
        file.write("\n]}\n")


def _for_qupath(properties: dict[str, Any], measures: list[str]) -> dict[str, Any]:
    """Return an annotation's properties. QuPath takes its class as an object, and shows only the `measurements`."""
    own = {name: value for name, value in properties.items() if value is not None and name not in ("color", "metadata")}
    own |= {"objectType": "annotation", "measurements": {name: own[name] for name in measures if name in own}}
    if "classification" in own:
        own["classification"] = {"name": str(own["classification"])}
    return own


def _write_geopackage(target: Local, table: Columns, regions: Regions) -> None:
    import shapely

    from tiledthresh.tables.outlines.geopackage import write_layer

    geometries, crs = _shapes_of_rows(table, regions)
    are_polygons = (shapely.get_dimensions(geometries) == 2) & (
        shapely.get_type_id(geometries) != shapely.GeometryType.GEOMETRYCOLLECTION
    )
    kind = "MultiPolygon" if (are_polygons | shapely.is_missing(geometries)).all() else "Unknown"
    fields = {name: _one_type(column) for name, column in table.items()}
    write_layer(target, target.name, shapely.to_wkb(geometries), fields, crs=crs, geometry_type=kind)


def _one_type(column: Array) -> Array:
    """Return a column of objects as floats if it holds only numbers, and otherwise as text."""
    if column.dtype != object:
        return column
    values = plain_values(column)
    if any(isinstance(each, str) for each in values):
        return np.array([None if each is None else str(each) for each in values], object)
    return np.array(values, float)


def _is_our_csv(file: Local) -> bool:
    header = file.read(0, 2**16).partition(b"\n")[0]
    return header.startswith(b"region,") and ",".join(COUNTS).encode() in header


def _is_our_geojson(file: Local) -> bool:
    start = file.read(0, 2**16)
    return start.startswith(_COLLECTION.encode()) and all(f'"{name}": '.encode() in start for name in COUNTS)


def _is_our_geopackage(file: Local) -> bool:
    import pyogrio

    try:
        return len(pyogrio.list_layers(file.path)) == 1 and set(COUNTS) <= set(pyogrio.read_info(file.path)["fields"])
    except pyogrio.errors.DataSourceError:
        return False


FORMATS = (
    Format(".csv", _write_csv, _is_our_csv),
    Format(".geojson", _write_geojson, _is_our_geojson),
    Format(".gpkg", _write_geopackage, _is_our_geopackage),
)
