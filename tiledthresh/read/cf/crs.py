"""Finding the coordinate reference system (CRS) that CF attributes declare, and the units of coordinates in it."""

import json
import math
import re
import warnings
from contextlib import suppress
from typing import TYPE_CHECKING

from tiledthresh.read.cf.variables import Attributes, Variable, VariableLookup, as_number
from tiledthresh.units import METRE, in_micrometres, unit_name

if TYPE_CHECKING:
    from pyproj import CRS

_TEXT_KEYS = ("crs_wkt", "spatial_ref", "proj:wkt2", "proj:code", "_CRS", "crs")
_FALLBACK_KEYS = ("epsg_code", "proj4", "proj4text", "proj4_params", "proj4string")
_METRES = {"us_survey_foot": 1200 / 3937, "us_survey_feet": 1200 / 3937}


def grid_mapping(attributes: Attributes, variable: VariableLookup) -> Attributes:
    """Return the attributes of the array's grid mapping variable, or none."""
    # The long form, "crs: x y other: lat lon", names a mapping for each pair of coordinates.
    text = str(attributes.get("grid_mapping") or "spatial_ref")
    pairs = re.findall(r"(\S+):\s+(\S+)", text)
    axial = [name for name, first in pairs if (found := variable(first)) and found.is_coordinate]
    mapping = variable(axial[0] if axial else text) or variable("crs")
    return mapping.attributes if mapping else {}


def is_longitude(x: Variable) -> bool:
    """Whether these are true longitudes. A rotated pole's are in plain degrees."""
    if meaning := x.text("standard_name"):
        return meaning == "longitude"
    unit = x.text("units").lower()
    return bool(re.fullmatch("degrees?_?e(ast)?", unit)) or (unit.startswith("degree") and is_called_longitude(x))


def is_called_longitude(x: Variable) -> bool:
    return x.name.lower() in ("lon", "long", "longitude") or x.text("long_name").lower() == "longitude"


def crs_of(attributes: Attributes, x: Variable | None) -> str | None:
    """Return the CRS that the attributes declare, as WKT, or None. `x` gives the unit of a false origin."""
    return (
        _from_text(attributes, _TEXT_KEYS) or _from_parameters(attributes, x) or _from_text(attributes, _FALLBACK_KEYS)
    )


def _from_text(attributes: Attributes, keys: tuple[str, ...]) -> str | None:
    """Return as WKT the first valid CRS that is written out under one of `keys`."""
    for text in filter(None, (attributes.get(key) for key in keys)):
        from rasterio import CRS, Env

        with suppress(ValueError), Env():
            spelt = text.get("wkt") or text.get("url") if isinstance(text, dict) else text
            return str(CRS.from_user_input(spelt).to_wkt())
    return None


def _from_parameters(attributes: Attributes, x: Variable | None) -> str | None:
    """Build WKT from CF's `grid_mapping_name` and projection parameters, if they are there and valid."""
    # The CRS is in metres, whereas a false origin is in the coordinates' unit.
    if "grid_mapping_name" not in attributes:
        return None
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    parameters = {key: value for key, value in attributes.items() if key not in _TEXT_KEYS}
    for key in {"false_easting", "false_northing"} & set(parameters):
        parameters[key] = (as_number(parameters[key]) or 0) * (_metres(x.text("units") if x else "") or 1)
    if "semi_major_axis" in parameters and not (
        parameters.get("inverse_flattening") or "semi_minor_axis" in parameters
    ):
        parameters["earth_radius"] = parameters.pop("semi_major_axis")
        parameters.pop("inverse_flattening", None)
    with suppress(CRSError, KeyError, TypeError, ValueError):
        return _from_text({"crs": _as_gdal_writes(CRS.from_cf(parameters))}, ("crs",))
    return None


def _as_gdal_writes(crs: "CRS") -> str:
    """Write a CRS with the axis order, and the name for an unknown datum, that GDAL and PROJ use."""
    # Otherwise it would not compare equal to their reading of the same file.
    if crs.is_projected and (crs.datum is None or crs.datum.name == "undefined"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # that names are lost, of which there are none
            return crs.to_proj4()
    document = crs.to_json_dict()
    if crs.is_geographic and "coordinate_system" in document:
        document["coordinate_system"]["axis"].sort(key=lambda axis: axis["direction"] != "north")
    return crs.from_json(json.dumps(document).replace('"undefined"', '"unknown"')).to_wkt()


def unit_factor(coordinate: Variable, wkt: str | None, attributes: Attributes) -> float | None:
    """Return the factor that converts a coordinate to the unit of the CRS, or None if the two do not fit."""
    unit = coordinate.text("units").lower()
    if not wkt or unit in ("", "unknown"):
        return 1
    from rasterio import CRS

    crs = CRS.from_wkt(wkt)
    if unit in ("rad", "radian", "radians"):  # a geostationary satellite's are scanning angles
        return math.degrees(1) if crs.is_geographic else as_number(attributes.get("perspective_point_height"))
    if crs.is_geographic:
        return None if _metres(unit) else 1
    if not (metres := _metres(unit)):
        return None
    factor = metres / crs.units_factor[1]
    return 1 if math.isclose(factor, 1, rel_tol=1e-5) else factor  # "feet" are the CRS's own kind of feet


def _metres(unit: str) -> float | None:
    """Return the length in metres of a unit such as "km" or "100 m", or None if it is no length."""
    count, _, word = unit.lower().rpartition(" ")
    size = _METRES.get(word) or in_micrometres(1, unit_name(word)) / METRE
    return size * (as_number(count or 1) or 0) or None
