"""The calibration of MetaMorph's files, and of those of MetaXpress, which runs the ImageXpress plate readers.

Newer files (MetaSeries) describe each page in XML. Older ones, and .stk stacks, use the private UIC tags.
"""

from xml.etree import ElementTree

import numpy as np
from tifffile import TiffFile, TiffPage, TiffPageSeries

from tiledthresh.read.dataset import PixelSize
from tiledthresh.units import in_micrometres, unit_name

_UNCALIBRATED = PixelSize({}, ("MetaMorph saved it without a spatial calibration, so it has no pixel size",))
_STEP_TOLERANCE = 0.1  # stages report their positions rounded, and not quite where they were sent


def metamorph_pixel_size(file: TiffFile, series: TiffPageSeries) -> PixelSize | None:
    """Return the pixel size that MetaMorph states, or None if another program wrote the file."""
    properties = _properties(series.keyframe)
    if "spatial-calibration-state" in properties:
        if properties["spatial-calibration-state"] != "on":
            return _UNCALIBRATED
        y, x, unit = (properties.get(f"spatial-calibration-{key}", "") for key in ("y", "x", "units"))
        return _calibrated(float(y or x), float(x), unit, _focus_steps(series))
    if not file.is_stk:
        return None
    tags = file.stk_metadata
    if not tags.get("SpatialCalibration"):
        return _UNCALIBRATED
    steps = np.ravel(tags.get("ZDistance", ()))[1:].tolist() if "Z" in series.axes else []
    return _calibrated(float(tags["YCalibration"]), float(tags["XCalibration"]), tags["CalibrationUnits"], steps)


def _properties(page: TiffPage) -> dict[str, str]:
    """Return the properties in a page's MetaSeries description, or none if it has another kind."""
    if not page.description.startswith("<MetaData>"):
        return {}
    try:
        root = ElementTree.fromstring(page.description)
    except ElementTree.ParseError:
        return {}
    return {each.get("id", ""): each.get("value", "") for each in root.iter("prop")}


def _focus_steps(series: TiffPageSeries) -> list[float]:
    """Return the mean step of the focus in each half of a stack, in micrometres, or nothing if that is not recorded."""
    # Each page has its own description, and a stream may have thousands.
    numbers = sorted({0, len(series) // 2, len(series) - 1})
    positions = [_properties(series[number].aspage()).get("z-position") for number in numbers]
    return (np.diff(np.array(positions, float)) / np.diff(numbers)).tolist() if all(positions) else []


def _calibrated(y: float, x: float, spelling: str, steps: list[float]) -> PixelSize:
    """Build the pixel size from a calibration and the `steps` of the focus, which are always in micrometres."""
    unit = unit_name(spelling)
    if not in_micrometres(1, unit):
        return PixelSize({}, (f"its calibration is in '{spelling}', which is no length, so it has no pixel size",))
    sizes = {"y": (y, unit), "x": (x, unit)}
    if not any(steps):
        return PixelSize(sizes)
    step = float(np.mean(steps))
    if not np.allclose(steps, step, rtol=_STEP_TOLERANCE, atol=0):
        return PixelSize(sizes, ("its planes are unevenly spaced, so z has no pixel size",))
    return PixelSize({"z": (round(abs(step), 6), "micrometer"), **sizes})
