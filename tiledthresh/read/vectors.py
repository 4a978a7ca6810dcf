"""Reading the polygons of a vector file, such as GeoJSON, a GeoPackage or a shapefile, for use as regions."""

import json
import zipfile
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tiledthresh.block import Array
from tiledthresh.errors import InputError, cause
from tiledthresh.storage import Local, Location, redact

SUFFIXES = (".geojson", ".json", ".geojsonl", ".gpkg", ".shp", ".fgb", ".kml", ".kmz", ".gml")
_SHAPEFILE_PARTS = ("shx", "dbf", "prj")


class Layer(NamedTuple):
    """The geometries of one layer of a vector file, and their CRS if they have one."""

    name: str
    crs: str | None
    shapes: Array  # of Shapely geometries


def is_vector(location: Location) -> bool:
    """Whether this is a vector file, going by its suffix, or a zip with a shapefile in it."""
    name = location.name.lower()
    if name.endswith(".zip") and location.is_file():
        with location.open() as file:
            names = zipfile.ZipFile(file).namelist() if zipfile.is_zipfile(file) else []
        return any(each.lower().endswith(".shp") for each in names)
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
    source = location.path if isinstance(location, Local) else location.read()
    for name, kind in pyogrio.list_layers(source):
        if kind is not None:
            about, _, shapes, _ = pyogrio.raw.read(source, layer=name, columns=[], force_2d=True)
            yield Layer(name, about["crs"], shapely.from_wkb(shapes, on_invalid="fix"))


def _plain_geojson(location: Location) -> Layer:
    """Parse GeoJSON without OGR, so that no CRS is assumed."""
    # QuPath also writes a bare list of features, which OGR does not take.
    from shapely.geometry import shape

    content = json.loads(location.read())
    features = content if isinstance(content, list) else content.get("features", [content])
    geometries = [feature.get("geometry", feature) for feature in features]
    crs = content.get("crs") if isinstance(content, dict) else None
    return Layer(location.name, str(crs) if crs else None, np.array([shape(each) for each in geometries if each]))
