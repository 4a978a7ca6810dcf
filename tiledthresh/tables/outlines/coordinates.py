"""Converts outlines from the mask's pixels to the coordinates of the output file."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyproj
import shapely

from tiledthresh.block import Array
from tiledthresh.errors import InputError
from tiledthresh.grid import Georeference
from tiledthresh.prepare.align.geodesy import to_map
from tiledthresh.tables.mask import Mask
from tiledthresh.tables.outlines import antimeridian

DEGREES = "EPSG:4326"
_IDENTITY = (1, 0, 0, 0, 1, 0)
_DECIMALS = 9  # of a degree: a tenth of a millimetre
_BENT_EDGE = 8  # pixels between vertices, where a straight edge becomes a curve


@dataclass(frozen=True)
class Placement:
    """Where outlines go: on the mask's map, in longitude and latitude, or in pixels of the source's level 0."""

    georeference: Georeference  # with a transform to the source's level 0 if the mask is not `on_ground`
    on_ground: bool = False
    in_degrees: bool = False
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, mask: Mask, in_degrees: bool) -> "Placement":
        place, name = mask.image.grid.georeference or Georeference(), mask.image.name
        if place.transform and (place.crs or not in_degrees):
            found = cls(place, on_ground=True, in_degrees=in_degrees)
        elif (len(place.gcps) >= 3 and place.crs) or place.rpcs:
            note = f"{name} has no map grid: its control points or RPCs place the outlines, without regard to terrain"
            found = cls(place, on_ground=True, in_degrees=in_degrees, warnings=(note,))
        else:
            level_0 = mask.level_0()
            (tall, wide), (top, left) = level_0.downsample, level_0.origin
            note = f"{name} has no CRS, so the outlines are in pixels; a .gpkg keeps its map coordinates"
            return cls(Georeference(None, (wide, 0, left, 0, tall, top)), warnings=(note,) if place.transform else ())
        if in_degrees:
            _to_degrees(found.crs)  # refuses early
        return found

    @property
    def crs(self) -> str | None:
        """The CRS of the mask's own coordinates, before any conversion to degrees."""
        return DEGREES if self._by_rpcs else self.georeference.crs

    @property
    def _by_rpcs(self) -> bool:
        place = self.georeference
        return not place.transform and not (len(place.gcps) >= 3 and place.crs)

    def transform(self, outlines: Array, is_simplified: bool) -> Array:
        """Convert outlines from the mask's pixels, and keep them valid."""
        if self.georeference.transform == _IDENTITY and not self.in_degrees:
            return outlines
        projection = _to_degrees(self.crs) if self.in_degrees else None
        bends = projection is not None or not self.georeference.transform
        if bends:
            outlines = _with_short_edges(outlines)
        outlines = shapely.transform(outlines, self._coordinates)
        if self.in_degrees:
            outlines = antimeridian.cut_if_beyond(antimeridian.cut_if_across(outlines) if bends else outlines)
        if bends or is_simplified:
            outlines = antimeridian.repair(outlines)
        return outlines

    def _coordinates(self, points: Array) -> Array:
        x, y = self._on_map(points[:, 1], points[:, 0])
        if not self.in_degrees:
            return np.column_stack([x, y])
        if projection := _to_degrees(self.crs):
            x, y = projection.transform(x, y)
        if not (np.isfinite(x).all() and np.isfinite(y).all()):
            raise InputError("an object reaches beyond the Earth's edge, and has no longitude there; write a .gpkg")
        return np.column_stack([x, np.clip(y, -90, 90)]).round(_DECIMALS)

    def _on_map(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        place = self.georeference
        if not (place.rpcs and self._by_rpcs):
            return to_map(place, rows, columns)
        from rasterio.rpc import RPC
        from rasterio.transform import xy

        x, y = xy(RPC(**place.rpcs), rows, columns, np.full(rows.size, place.rpcs["height_off"]), offset="ul")
        return np.asarray(x), np.asarray(y)


def _with_short_edges(outlines: Array) -> Array:
    """Add vertices to long edges, so that they can bend under a projection."""
    west, north, east, south = shapely.bounds(outlines).T
    is_large = np.maximum(east - west, south - north) > _BENT_EDGE
    return np.asarray(shapely.segmentize(outlines, _BENT_EDGE, where=is_large, out=outlines.copy()))


@lru_cache(maxsize=8)
def _to_degrees(crs: str) -> pyproj.Transformer | None:
    """Return a transformer from a CRS to WGS 84, or None if it is WGS 84 already."""
    try:
        if pyproj.CRS(crs).equals(DEGREES, ignore_axis_order=True):
            return None
        return pyproj.Transformer.from_crs(crs, DEGREES, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            "GeoJSON is in longitude and latitude, and the mask's CRS gives none; write a .gpkg"
        ) from error
