"""Where the bands of a SNAP product lie on the map: by a CRS and a transform, or by grids of tie points."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
from rasterio import CRS

from tiledthresh.block import Array
from tiledthresh.errors import InputError
from tiledthresh.grid import Georeference
from tiledthresh.read.gdal.files import GdalAddress
from tiledthresh.read.products.delivery import resolve_member
from tiledthresh.storage import Location

MOST_TIE_POINTS = 24  # along a side; the time to fit a spline grows with the cube of their number
_DEGREES = 4326


class Geocoding(NamedTuple):
    """The two elements of a .dim file that place the product, or one band of it."""

    crs: Element | None
    position: Element

    @property
    def is_for_one_band(self) -> bool:
        return self.position.find("BAND_INDEX") is not None


def in_degrees(points: Iterable[Sequence[float]]) -> Georeference:
    """Return the georeference of control points in WGS 84, each a row, column, longitude, latitude and height."""
    gcps = tuple((row, column, x, y, z) for row, column, x, y, z in points)
    return Georeference(CRS.from_epsg(_DEGREES).to_wkt(), gcps=gcps)


def data_file(header: Location, href: str) -> Location:
    """Return the file of pixels that a .dim names by the ENVI header beside it."""
    path = resolve_member(header.name, href.replace("\\", "/"))
    return header.parent / (f"{path[:-4]}.img" if path.lower().endswith(".hdr") else path)


def find_geocoding(root: Element, band: str) -> Geocoding | None:
    """Return the geocoding of the band with this index. It is the product's, unless each band has its own."""
    crs = None
    for element in root:
        if element.tag == "Coordinate_Reference_System":
            crs = element
        elif element.tag == "Geoposition" and element.findtext("BAND_INDEX", band).strip() == band:
            return Geocoding(crs, element)
    return None


def read_georeference(header: Location, root: Element, geocoding: Geocoding) -> Georeference | None:
    """Return the georeference, or None if the geocoding is of another kind."""
    wkt = None if geocoding.crs is None else geocoding.crs.findtext("WKT")
    if wkt and (matrix := geocoding.position.findtext("IMAGE_TO_MODEL_TRANSFORM")):
        a, d, b, e, c, f = map(float, matrix.split(","))  # Java lists a matrix column by column
        return Georeference(_standard_wkt(wkt.strip()), (a, b, c, d, e, f))
    latitude, longitude = (
        _tie_points(header, root, geocoding.position.findtext(f".//TIE_POINT_GRID_NAME_{tag}", usual).strip())
        for tag, usual in (("LAT", "latitude"), ("LON", "longitude"))
    )
    if latitude is None or longitude is None:
        return None
    rows, columns, y = latitude
    points = np.stack([rows, columns, longitude[2], y, np.zeros(y.shape)], -1).reshape(-1, 5)
    return in_degrees(points[np.isfinite(points).all(1)].tolist())


def _standard_wkt(wkt: str) -> str:
    """Return a CRS as GDAL writes it. SNAP has a name of its own for WGS 84 in degrees, which PROJ does not know."""
    return str((CRS.from_epsg(_DEGREES) if wkt.startswith('GEOGCS["WGS84(DD)"') else CRS.from_wkt(wkt)).to_wkt())


def _tie_points(header: Location, root: Element, name: str) -> Array | None:
    """Return the rows, the columns and the values of a grid's points, stacked on a first axis. None if it is absent."""
    grids = {each.findtext("TIE_POINT_GRID_NAME", "").strip(): each for each in root.iter("Tie_Point_Grid_Info")}
    links = {
        each.findtext("TIE_POINT_GRID_INDEX"): each.find("TIE_POINT_GRID_FILE_PATH")
        for each in root.iter("Tie_Point_Grid_File")
    }
    if name not in grids or (link := links.get(grids[name].findtext("TIE_POINT_GRID_INDEX"))) is None:
        return None
    file = data_file(header, link.get("href", ""))
    if not file.is_file():
        raise InputError(f"{header}: its tie points are missing from {file}; copy the whole .data folder")
    with GdalAddress(file).open() as opened:
        down, across = (
            np.linspace(0, side - 1, min(side, MOST_TIE_POINTS)).round().astype(int) for side in opened.shape
        )
        values = [opened.read(1, window=((row, row + 1), (0, opened.width)))[0, across] for row in down.tolist()]
    # The offsets count from the image's corner, as control points do.
    rows, columns = (
        float(grids[name].findtext(f"OFFSET_{axis}", "0")) + indices * float(grids[name].findtext(f"STEP_{axis}", "1"))
        for axis, indices in (("Y", down), ("X", across))
    )
    return np.stack(np.broadcast_arrays(rows[:, None], columns, np.array(values, float)))
