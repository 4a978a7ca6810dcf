"""Zarr outputs: the metadata that makes a pyramid an OME-Zarr label image and, on a map, a CF dataset too."""

import json
import warnings
from typing import Any

import numpy as np

from tiledthresh.block import Array
from tiledthresh.grid import Georeference, Grid
from tiledthresh.storage import Location
from tiledthresh.write.pyramid import Pyramid, json_number

METADATA = (".zarray", ".zattrs", ".zgroup", ".zmetadata", "zarr.json")
_TYPES = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}
_COLOURS = ((255, 196, 0), (0, 158, 255), (230, 60, 130), (40, 200, 120), (160, 110, 255), (255, 110, 40))
_CONVENTIONS = (  # GeoZarr's. The UUID identifies one, whatever its version and address.
    {"uuid": "f17cb550-5864-4468-aeb7-f3180cfb622f", "name": "proj"},
    {"uuid": "689b58e2-cf7b-45e0-9fff-9cfc0883d6b4", "name": "spatial"},
)
_BYTES = {"name": "bytes", "configuration": {"endian": "little"}}


def check(pyramid: Pyramid, output: Location) -> list[str]:
    place = pyramid.grid.georeference
    if place is None or place.is_upright or not (place.transform or place.gcps or place.rpcs):
        return []
    kind = "a rotated grid" if place.transform else "control points"
    return [f"Zarr's x and y arrays cannot express {kind}, which only the attributes keep; write a .tif for a GIS"]


def memory(pyramid: Pyramid) -> int:
    return 0


def finish(pyramid: Pyramid, target: Location, classes: int | None, provenance: dict[str, Any]) -> None:
    """Write the metadata, which is all that the pyramid lacks. The root's is written last."""
    grid, version = pyramid.grid, "0.4" if pyramid.zarr_format == 2 else "0.5"
    documents: dict[str, Any] = {}
    for level in range(pyramid.levels):
        documents |= level_documents(pyramid, level, _dimension_names(pyramid, level))
    for name, values, attributes in (*_dates(grid), *_coordinates(grid)):
        documents |= _small_array(pyramid, name, values, attributes)
    ome: dict[str, Any] = {"multiscales": [_multiscale(pyramid)]}
    if classes:
        ome["image-label"] = image_label(classes)
    elif "objects" in provenance:  # ids, which a viewer colours as it likes
        ome["image-label"] = {}
    if pyramid.zarr_format == 3:
        attributes = {"ome": {"version": version, **ome}, "tiledthresh": provenance}
        documents["zarr.json"] = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    else:
        for part in (ome["multiscales"][0], ome.get("image-label", {})):
            part["version"] = version
        documents |= {".zattrs": {**ome, "tiledthresh": provenance}, ".zgroup": {"zarr_format": 2}}
        documents[".zmetadata"] = {"zarr_consolidated_format": 1, "metadata": dict(documents)}
    write_documents(target, documents)


def image_label(classes: int) -> dict[str, Any]:
    """Return OME-Zarr's `image-label` entry, with a colour for each class."""
    colours = [(0, 0, 0, 0), *((*_COLOURS[i % len(_COLOURS)], 255) for i in range(classes - 1))]
    labels = [*enumerate(colours), (255, (128, 128, 128, 0))]
    return {"colors": [{"label-value": value, "rgba": list(rgba)} for value, rgba in labels]}


def write_documents(target: Location, documents: dict[str, Any]) -> None:
    for key, document in documents.items():
        target.write(key, json.dumps(document, indent=1, allow_nan=False).encode())


def _multiscale(pyramid: Pyramid) -> dict[str, Any]:
    grid = pyramid.grid
    steps = {axis: grid.step(axis) for axis in grid.axes}

    def transformations(level: int) -> list[dict[str, Any]]:
        scale = [step * (2**level if axis in "yx" else 1) for axis, (step, _) in steps.items()]
        shift = [{"type": "translation", "translation": [grid.offset.get(axis, 0.0) for axis in grid.axes]}]
        return [{"type": "scale", "scale": scale}, *(shift if grid.offset else [])]

    return {
        "name": "mask",
        "type": "nearest",
        "axes": [
            {"name": axis, "type": _TYPES[axis], **({"unit": unit} if unit else {})}
            for axis, (_, unit) in steps.items()
        ],
        "datasets": [
            {"path": str(level), "coordinateTransformations": transformations(level)} for level in range(pyramid.levels)
        ],
    }


def _dimension_names(pyramid: Pyramid, level: int) -> list[str]:
    """Return a level's names of axes. In format 2 they are numbered, as xarray refuses one name with two sizes."""
    numbered = level and pyramid.zarr_format == 2
    return [f"{axis}{level}" if numbered and axis in "yx" else axis for axis in pyramid.grid.axes]


def level_documents(pyramid: Pyramid, level: int, names: list[str]) -> dict[str, Any]:
    """Return the metadata files of one level's array, by their paths."""
    path = pyramid.path(level)
    grid, ones = pyramid.grid, [1] * (len(pyramid.grid.axes) - 2)
    shape, chunks = (
        [*grid.squeezed(grid.shape[:3]), *pyramid.whole(level).shape],
        [*ones, pyramid.chunk, pyramid.chunk],
    )
    attributes = _placement(grid.georeference, pyramid.zarr_format) if grid.georeference and level == 0 else {}
    blosc = {"cname": "zstd", "clevel": 1, "blocksize": 0}
    if pyramid.zarr_format == 2:
        compressor = {"id": "blosc", "shuffle": 2, **blosc}
        return _format_2_array(path, shape, chunks, pyramid.dtype, pyramid.nodata, compressor, names, attributes)
    inner = [
        _BYTES,
        {
            "name": "blosc",
            "configuration": {"shuffle": "bitshuffle", "typesize": pyramid.dtype.itemsize, **blosc},
        },
    ]
    sharding = {
        "chunk_shape": chunks,
        "codecs": inner,
        "index_codecs": [_BYTES, {"name": "crc32c"}],
        "index_location": "end",
    }
    if pyramid.nodata is not None and pyramid.dtype.kind != "f":
        attributes["_FillValue"] = pyramid.nodata
    shards, codec = (
        [*ones, pyramid.side(level), pyramid.side(level)],
        {"name": "sharding_indexed", "configuration": sharding},
    )
    return _format_3_array(path, shape, shards, pyramid.dtype, pyramid.codec.fill, codec, names, attributes)


def _placement(place: Georeference, zarr_format: int) -> dict[str, Any]:
    """Return the attributes by which GDAL, rioxarray and GeoZarr readers find the georeference."""
    attributes: dict[str, Any] = {"grid_mapping": "spatial_ref", "coordinates": "spatial_ref"}
    if place.crs:
        attributes |= {"_CRS": {"wkt": place.crs}}
    if zarr_format == 3 and place.crs:
        from rasterio import CRS

        attributes["proj:wkt2"] = CRS.from_wkt(place.crs).to_wkt(version="WKT2_2019")
    if zarr_format == 3 and place.transform:
        attributes |= {"spatial:dimensions": ["y", "x"], "spatial:transform": list(place.transform)}
    if used := [entry for entry in _CONVENTIONS if any(key.startswith(f"{entry['name']}:") for key in attributes)]:
        attributes["zarr_conventions"] = used
    return attributes


def _dates(grid: Grid) -> list[tuple[str, Array, dict[str, Any]]]:
    if grid.times is None or "t" not in grid.axes:
        return []
    attributes = {"axis": "T", "standard_name": "time", "units": grid.times.units, "calendar": grid.times.calendar}
    return [("t", np.array(grid.times.values, np.float64), attributes)]


def _axis_attributes(wkt: str | None) -> dict[str, dict[str, str]]:
    """Return CF's names and units for x and y in this CRS."""
    described = {"x": {"axis": "X"}, "y": {"axis": "Y"}}
    if wkt:
        from pyproj import CRS

        crs = CRS.from_wkt(wkt)
        if crs.is_geographic and crs.axis_info[0].unit_name.lower().startswith("degree"):
            names = ("grid_longitude", "grid_latitude") if crs.is_derived else ("longitude", "latitude")
            units = ("degrees", "degrees") if crs.is_derived else ("degrees_east", "degrees_north")
        elif crs.is_projected:
            metres = crs.axis_info[0].unit_conversion_factor
            unit = "m" if metres == 1 else f"{metres!r} m"
            names, units = ("projection_x_coordinate", "projection_y_coordinate"), (unit, unit)
        else:
            return described
        for axis, name, unit in zip("xy", names, units, strict=True):
            described[axis] |= {"standard_name": name, "units": unit}
    return described


def grid_mapping(wkt: str) -> dict[str, Any]:
    """Return the attributes of a CF grid mapping: the WKT and, if CF has that projection, its name and parameters."""
    from pyproj import CRS

    with warnings.catch_warnings(record=True) as losses:
        warnings.simplefilter("always")
        try:
            described = CRS.from_wkt(wkt).to_cf()
        except KeyError:  # a parameter that CF needs is not stated
            described = {}
    if losses:  # the parameters would describe another projection, so only its kind is given
        described = {key: value for key, value in described.items() if key == "grid_mapping_name"}
    return {**described, "crs_wkt": wkt, "spatial_ref": wkt}


def _coordinates(grid: Grid) -> list[tuple[str, Array, dict[str, Any]]]:
    """Return the CF variables as names, values and attributes: the grid mapping, and the centres along x and y."""
    place = grid.georeference
    if place is None:
        return []
    mapping: dict[str, Any] = grid_mapping(place.crs) if place.crs else {}
    variables: list[tuple[str, Array, dict[str, Any]]] = [("spatial_ref", np.zeros((), np.int32), mapping)]
    if place.transform:
        a, b, c, d, e, f = place.transform
        mapping["GeoTransform"] = " ".join(repr(float(term)) for term in (c, a, b, f, d, e))
        if place.is_upright:
            described = _axis_attributes(place.crs)
            variables.append(("x", c + a * (np.arange(grid.shape[4]) + 0.5), described["x"]))
            variables.append(("y", f + e * (np.arange(grid.shape[3]) + 0.5), described["y"]))
    if place.gcps:  # GeoJSON, as rioxarray keeps them
        features = [
            {
                "type": "Feature",
                "properties": {"id": str(number), "info": "", "row": row, "col": column},
                "geometry": {"type": "Point", "coordinates": point},
            }
            for number, (row, column, *point) in enumerate(place.gcps, 1)
        ]
        mapping["gcps"] = json.dumps({"type": "FeatureCollection", "features": features})
    if place.rpcs:
        mapping["rpcs"] = json.dumps(place.rpcs)
    return variables


def _small_array(pyramid: Pyramid, name: str, values: Array, attributes: dict[str, Any]) -> dict[str, Any]:
    """Store an array as one raw chunk, and return its metadata."""
    shape, names = list(values.shape), [name] * values.ndim
    if pyramid.zarr_format == 2:
        pyramid.location.write(f"{name}/0", values.tobytes())
        return _format_2_array(name, shape, shape, values.dtype, None, None, names, attributes)
    pyramid.location.write(f"{name}/c" + "/0" * values.ndim, values.tobytes())
    return _format_3_array(name, shape, shape, values.dtype, 0, _BYTES, names, attributes)


def _format_2_array(
    path: str,
    shape: list[int],
    chunks: list[int],
    dtype: np.dtype[Any],
    fill: float | None,
    compressor: dict[str, Any] | None,
    names: list[str],
    attributes: dict[str, Any],
) -> dict[str, Any]:
    layout = {"shape": shape, "chunks": chunks, "dtype": dtype.str, "order": "C", "dimension_separator": "/"}
    coding = {"fill_value": json_number(fill), "compressor": compressor, "filters": None}
    return {
        f"{path}/.zarray": {"zarr_format": 2, **layout, **coding},
        f"{path}/.zattrs": {"_ARRAY_DIMENSIONS": names, **attributes},
    }


def _format_3_array(
    path: str,
    shape: list[int],
    chunks: list[int],
    dtype: np.dtype[Any],
    fill: float | None,
    codec: dict[str, Any],
    names: list[str],
    attributes: dict[str, Any],
) -> dict[str, Any]:
    document = {
        "zarr_format": 3,
        "node_type": "array",
        "shape": shape,
        "data_type": dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunks}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": json_number(fill),
        "codecs": [codec],
        "dimension_names": names,
        "attributes": attributes,
    }
    return {f"{path}/zarr.json": document}
