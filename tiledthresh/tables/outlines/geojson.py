"""Writes outlines as GeoJSON, a feature on each line: by RFC 7946 for a map, and otherwise as QuPath reads it."""

import json
from collections.abc import Iterator
from itertools import repeat

import numpy as np
import shapely

from tiledthresh.block import Array
from tiledthresh.components.facts import Columns
from tiledthresh.storage import Local, reporting_write_errors
from tiledthresh.tables.outlines.coordinates import Placement
from tiledthresh.tables.outlines.features import WORK, Features, MemoryEstimate, Outliner, class_name
from tiledthresh.tables.table_writer import RowGroup, TableRequest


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
            features = (each for row_group in row_groups for each in self._members(self.tracer.features(row_group)))
            for number, members in enumerate(features, 1):  # not the object's id, which its planes may share
                file.write(b'%b\n{"type":"Feature","id":%d,%b}' % (b"," if number > 1 else b"", number, members))
            file.write(b"\n]}\n")
        return list(self.place.warnings)

    def _members(self, features: Features) -> Iterator[bytes]:
        """Yield the JSON of each feature's properties and geometry."""
        members = {name: _json_values(column) for name, column in features.rows.items()}
        planes: Iterator[bytes] = repeat(b"")
        if not self.place.on_ground:
            members |= _for_qupath(features.rows["class"])
            if features.rows.keys() & {"t", "c", "z"}:
                planes = _planes(features.rows)
        template = ",".join(f'"{name}":%s' for name in members)
        for outline, plane, values in zip(features.outlines, planes, zip(*members.values(), strict=True), strict=False):
            properties = (template % values).encode()
            yield b'"properties":{%b},"geometry":%b%b}' % (properties, outline[:-1], plane)


def _encoded(outlines: Array) -> Array:
    texts = shapely.to_geojson(shapely.orient_polygons(outlines))  # shells anticlockwise
    return np.array([text.encode() for text in texts], object)


def _json_values(column: Array) -> list[object]:
    """Return a column as values whose `str` is their JSON."""
    values: list[object] = column.tolist()
    if column.dtype.kind not in "iuf":
        quoted = {text: json.dumps(text) for text in set(values)}
        return [quoted[text] for text in values]
    for index in np.flatnonzero(~np.isfinite(column)):
        values[index] = "null"
    return values


def _for_qupath(classes: Array) -> dict[str, list[object]]:
    named = {number: json.dumps({"name": class_name(number)}) for number in np.unique(classes).tolist()}
    return {"objectType": ['"annotation"'] * classes.size, "classification": [named[each] for each in classes.tolist()]}


def _planes(rows: Columns) -> Iterator[bytes]:
    """Yield each feature's "plane" member, which QuPath expects in the geometry. Channel -1 means all channels."""
    count = rows["id"].size
    c, z, t = (rows.get(axis, np.full(count, absent)).tolist() for axis, absent in (("c", -1), ("z", 0), ("t", 0)))
    return (b',"plane":{"c":%d,"z":%d,"t":%d}' % plane for plane in zip(c, z, t, strict=True))
