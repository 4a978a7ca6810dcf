"""Writes outlines as GeoJSON, a feature on each line: by RFC 7946 for a map, and otherwise as QuPath reads it."""

import json
from collections.abc import Iterator, Sequence
from itertools import repeat

import numpy as np
import shapely

from tiledthresh.block import Array
from tiledthresh.components.facts import Columns
from tiledthresh.storage import Local, reporting_write_errors
from tiledthresh.tables.outlines.coordinates import Placement
from tiledthresh.tables.outlines.features import WORK, MemoryEstimate, Outliner
from tiledthresh.tables.outlines.qupath import class_name, object_types
from tiledthresh.tables.table_writer import RowGroup, TableRequest, unmasked

_NO_MEASUREMENTS = ("class", "unit", "t", "c", "z")  # QuPath has these in other places, or takes only numbers


class GeoJsonWriter:
    """A `TableWriter` for one FeatureCollection."""

    work = WORK

    def __init__(self, request: TableRequest) -> None:
        self.place = Placement.of(request.mask, in_degrees=True)
        self.tracer = Outliner(self.place, simplify=request.simplify, through_z=request.through_z, encode=_encoded)
        self.memory_estimate = MemoryEstimate()

    def write(self, target: Local, row_groups: Iterator[RowGroup]) -> list[str]:
        with reporting_write_errors(target), open(target.path, "wb") as file:
            file.write(b'{"type":"FeatureCollection","features":[')
            features = (each for row_group in row_groups for each in self._members(row_group))
            for number, members in enumerate(features, 1):  # not the object's id, which its planes may share
                file.write(b'%b\n{"type":"Feature","id":%d,%b}' % (b"," if number > 1 else b"", number, members))
            file.write(b"\n]}\n")
        return list(self.place.warnings)

    def _members(self, row_group: RowGroup) -> Iterator[bytes]:
        """Yield the JSON of each feature's properties and geometry."""
        features = self.tracer.features(row_group)
        members = {name: _json_values(column) for name, column in features.rows.items()}
        planes: Iterator[bytes] = repeat(b"")
        if not self.place.on_ground:
            members |= {
                "objectType": _json_values(object_types(features.rows, row_group.objects, self.place)),
                "classification": _classifications(features.rows["class"]),
                "measurements": _measurements(members),
            }
            if features.rows.keys() & {"t", "c", "z"}:
                planes = _planes(features.rows)
        template = _template(list(members))
        for outline, plane, values in zip(features.outlines, planes, zip(*members.values(), strict=True), strict=False):
            properties = (template % values).encode()
            yield b'"properties":{%b},"geometry":%b%b}' % (properties, outline[:-1], plane)


def _encoded(outlines: Array) -> Array:
    texts = shapely.to_geojson(shapely.orient_polygons(outlines))  # shells anticlockwise
    return np.array([text.encode() for text in texts], object)


def _json_values(column: Array) -> list[str]:
    """Return the JSON of each value in a column. A flag is 0 or 1."""
    if column.dtype.kind not in "biuf":
        quoted = {text: json.dumps(text) for text in set(column.tolist())}
        return [quoted[text] for text in column.tolist()]
    values = list(map(str, (column.astype(int) if column.dtype == bool else column).tolist()))
    for index in np.flatnonzero(~np.isfinite(unmasked(column))):
        values[index] = "null"
    return values


def _template(names: Sequence[str]) -> str:
    """Return the members of a JSON object, with %s for each value. A name may hold any text."""
    return ",".join(json.dumps(name).replace("%", "%%") + ":%s" for name in names)


def _classifications(classes: Array) -> list[str]:
    named = {number: json.dumps({"name": class_name(number)}) for number in np.unique(classes).tolist()}
    return [named[each] for each in classes.tolist()]


def _measurements(members: dict[str, list[str]]) -> list[str]:
    """Return the numbers that QuPath shows for each feature. They may not be null, so missing ones are left out."""
    names = [name for name in members if name not in _NO_MEASUREMENTS]
    template, keys = "{" + _template(names) + "}", [json.dumps(name) for name in names]

    def without_nulls(values: Sequence[str]) -> str:
        return "{" + ",".join(f"{key}:{text}" for key, text in zip(keys, values, strict=True) if text != "null") + "}"

    rows = zip(*(members[name] for name in names), strict=True)
    return [without_nulls(values) if "null" in values else template % values for values in rows]


def _planes(rows: Columns) -> Iterator[bytes]:
    """Yield each feature's "plane" member, which QuPath expects in the geometry. Channel -1 means all channels."""
    count = rows["id"].size
    c, z, t = (rows.get(axis, np.full(count, absent)).tolist() for axis, absent in (("c", -1), ("z", 0), ("t", 0)))
    return (b',"plane":{"c":%d,"z":%d,"t":%d}' % plane for plane in zip(c, z, t, strict=True))
