"""Reading the features of a vector file, such as GeoJSON, a GeoPackage or a slide's annotations, for use as regions."""

import json
import math
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from tiledthresh.block import Array
from tiledthresh.errors import InputError, cause
from tiledthresh.read.annotations import Feature, is_annotation_xml, read_annotations
from tiledthresh.storage import Local, Location, redact

SUFFIXES = (".geojson", ".json", ".geojsonl", ".gpkg", ".shp", ".fgb", ".kml", ".kmz", ".gml")
_SHAPEFILE_PARTS = ("shx", "dbf", "prj")


class Layer(NamedTuple):
    """The features of one layer of a vector file, and their CRS if they have one."""

    name: str
    crs: str | None
    shapes: Array  # of Shapely geometries, with None for a feature that has none
    properties: dict[str, list[Any]]  # a value for each feature, which is None where it is missing


def is_vector(location: Location) -> bool:
    """Whether this is a vector file, going by its suffix or, for a zip and for XML, by its content."""
    name = location.name.lower()
    if name.endswith(".zip") and location.is_file():
        with location.open() as file:
            names = zipfile.ZipFile(file).namelist() if zipfile.is_zipfile(file) else []
        return any(each.lower().endswith(".shp") for each in names)
    if name.endswith(".xml") and location.is_file():
        return is_annotation_xml(location.read(0, 4096))
    return name.endswith(SUFFIXES) and name != "zarr.json"


def vector_files(location: Location) -> tuple[Location, ...]:
    """Return the file and, for a shapefile, those of its sidecars that exist."""
    stem, _, suffix = location.name.rpartition(".")
    parts = [part.upper() if suffix.isupper() else part for part in _SHAPEFILE_PARTS if suffix.lower() == "shp"]
    return location, *(file for part in parts if (file := location.parent / f"{stem}.{part}").is_file())


def read_layers(location: Location, in_pixels: bool) -> list[Layer]:
    """Read every layer that has geometries.

    With `in_pixels`, GeoJSON that names no CRS has none, rather than longitude and latitude.
    """
    try:
        location.read(0, 1)  # to raise the system's or the server's own reason
        if in_pixels and location.name.lower().endswith("json"):
            return [_plain_geojson(location)]
        if location.name.lower().endswith(".xml"):
            return [_layer_of(location.name, None, read_annotations(location.read()))]
        return list(_ogr_layers(location))
    except InputError:
        raise
    except Exception as error:  # a parser can fail in any way on damaged bytes
        raise InputError(f"cannot read the regions of {location}: {redact(cause(error))}") from None


def _ogr_layers(location: Location) -> Iterator[Layer]:
    import pyogrio.raw
    import shapely

    if not isinstance(location, Local) and location.name.lower().endswith(".shp"):
        raise InputError(f"{location}: a shapefile on a server must be zipped with its other parts")
    if location.name.lower().endswith("json") and location.read(0, 64).lstrip().startswith(b"["):
        raise InputError(
            f"{location} is a bare list of features, as QuPath writes in pixels, but the image is on a map"
        )
    source = location.path if isinstance(location, Local) else location.read()
    for name, kind in pyogrio.list_layers(source):
        if kind is not None:
            about, _, shapes, columns = pyogrio.raw.read(source, layer=name, force_2d=True, datetime_as_string=True)
            properties = dict(zip(about["fields"], map(_values, columns, about["dtypes"]), strict=True))
            yield Layer(name, about["crs"], shapely.from_wkb(shapes, on_invalid="fix"), properties)


def _values(column: Array, declared_type: str) -> list[Any]:
    """Return a field's values. A field of integers or booleans comes as floats if any of its values is missing."""
    if column.dtype.kind != "f":
        return [each.tolist() if isinstance(each, np.ndarray) else each for each in column.tolist()]
    restore = bool if declared_type == "bool" else int if declared_type.startswith("int") else float
    return [None if math.isnan(each) else restore(each) for each in column.tolist()]


def _plain_geojson(location: Location) -> Layer:
    """Parse GeoJSON without OGR, so that no CRS is assumed."""
    # QuPath also writes a bare list of features, which OGR does not take.
    from shapely.geometry import shape

    content = json.loads(location.read())
    features = content if isinstance(content, list) else content.get("features", [content])
    geometries = [feature.get("geometry", feature) for feature in features]
    shapes = [shape(each) if each else None for each in geometries]
    properties = [feature.get("properties") or {} for feature in features]
    crs = content.get("crs") if isinstance(content, dict) else None
    return _layer_of(location.name, str(crs) if crs else None, list(zip(shapes, properties, strict=True)))


def _layer_of(name: str, crs: str | None, features: Sequence[Feature]) -> Layer:
    fields = dict.fromkeys(field for _, properties in features for field in properties)
    columns = {field: [properties.get(field) for _, properties in features] for field in fields}
    return Layer(name, crs, np.array([shape for shape, _ in features], object), columns)
