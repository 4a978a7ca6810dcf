"""Finding the size of a DICOM image's pixels, which each kind of device states in an attribute of its own."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pydicom

from tiledthresh.read.volume.dicom_frames import frame_attribute

_CENTIMETRES = 3  # an ultrasound region's code for that unit
_TOLERANCE = 1e-3  # of spacings that were rounded to different numbers of digits


class Spacing(NamedTuple):
    """The millimetres between rows and between columns, which are 0 if unknown, and why they are in doubt."""

    y: float = 0
    x: float = 0
    warnings: tuple[str, ...] = ()


def spacing_of(header: pydicom.Dataset, number: int) -> Spacing:
    """Return the spacing of one frame: in the patient if that is stated, and otherwise wherever it was measured."""

    def pair(name: str, group: str = "PixelMeasuresSequence") -> list[float]:
        values = frame_attribute(header, number, group, name)
        return [values[0], values[-1]] if values and min(values) > 0 else []

    if found := pair("PixelSpacing") or pair("ObjectPixelSpacingInCenterOfBeam", "ProjectionPixelCalibrationSequence"):
        return Spacing(found[0], found[1])
    if found := pair("ImagerPixelSpacing", "FramePixelDataPropertiesSequence") or pair("ImagePlanePixelSpacing"):
        if (factor := float(header.get("EstimatedRadiographicMagnificationFactor") or 0)) > 0:
            return Spacing(found[0] / factor, found[1] / factor)
        return Spacing(found[0], found[1], ("its pixel size is that at the detector, where the body is magnified",))
    if found := pair("NominalScannedPixelSpacing"):
        return Spacing(found[0], found[1], ("its pixel size is that on the film or paper that was scanned",))
    return _ultrasound_spacing(header.get("SequenceOfUltrasoundRegions", []))


def _ultrasound_spacing(regions: Sequence[pydicom.Dataset]) -> Spacing:
    """Return the spacing of the regions of an ultrasound screen, if all of them show space and at one scale."""
    if not regions:
        return Spacing()
    units = {each.get(f"PhysicalUnits{axis}Direction") for each in regions for axis in "YX"}
    if units != {_CENTIMETRES}:
        return Spacing(warnings=("part of this ultrasound image does not show distances, so it has no pixel size",))
    steps = [[10 * abs(float(each.get(f"PhysicalDelta{axis}") or 0)) for axis in "YX"] for each in regions]
    return common_spacing([Spacing(y, x) for y, x in steps], "regions")


def common_spacing(spacings: Sequence[Spacing], parts: str) -> Spacing:
    """Return the spacing that all the `parts` of an image have, or none with a warning if they differ."""
    steps = np.array([(each.y, each.x) for each in spacings])
    if np.allclose(steps, steps[0], rtol=_TOLERANCE, atol=0):
        return spacings[0]
    return Spacing(warnings=(f"its {parts} differ in their spacing, so it has no pixel size",))
