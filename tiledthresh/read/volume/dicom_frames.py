"""Listing the frames of DICOM files, and arranging those of a series along z and t."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pydicom

from tiledthresh.errors import InputError

_SAME_PLACE = 1e-3  # millimetres


class Frame(NamedTuple):
    """One plane of a DICOM file: where it lies, and how its values are rescaled."""

    path: str
    number: int  # in its file
    instance: int
    depth: float | None  # in millimetres along the normal of the slices
    slope: float
    intercept: float


class Stack(NamedTuple):
    """The frames of a series in order, with the distance between its slices."""

    frames: list[list[Frame]]  # by z, then t
    step: float = 0  # in millimetres, if known
    warnings: tuple[str, ...] = ()


def frame_attribute(header: pydicom.Dataset, number: int, group: str, name: str) -> list[float]:
    """Return the numbers in a frame's attribute, from its own functional group, the shared one, or the header."""
    own = header.get("PerFrameFunctionalGroupsSequence", [])[number : number + 1]
    groups = [
        item for each in (*own, *header.get("SharedFunctionalGroupsSequence", [])) for item in each.get(group, [])
    ]
    found = (each.get(name) for each in (*groups, header))
    return next((np.array(value, float).ravel().tolist() for value in found if value not in (None, "")), [])


def frames_of(path: str, header: pydicom.Dataset) -> Iterator[tuple[tuple[float, ...], Frame]]:
    """Yield the orientation and the record of each frame in a file."""
    count = int(header.get("NumberOfFrames") or 1)
    placed = count == 1 or "PerFrameFunctionalGroupsSequence" in header
    for number in range(count):
        axes = frame_attribute(header, number, "PlaneOrientationSequence", "ImageOrientationPatient")
        position = frame_attribute(header, number, "PlanePositionSequence", "ImagePositionPatient")
        normal = np.cross(axes[:3], axes[3:]) if len(axes) == 6 else (0, 0, 1)
        depth = float(np.dot(normal, position)) if placed and len(position) == 3 else None
        [slope] = frame_attribute(header, number, "PixelValueTransformationSequence", "RescaleSlope") or [1]
        [intercept] = frame_attribute(header, number, "PixelValueTransformationSequence", "RescaleIntercept") or [0]
        slope *= float(header.get("DoseGridScaling") or 1)
        instance = int(header.get("InstanceNumber") or 0)
        yield tuple(axes), Frame(path, number, instance=instance, depth=depth, slope=slope, intercept=intercept)


def stack_of(name: object, frames: list[Frame], header: pydicom.Dataset) -> Stack:
    """Order frames by rising position, where those in one place are time points, or by number if they have none."""
    frames = sorted(frames, key=lambda frame: (frame.instance, frame.path, frame.number))
    depths = [frame.depth for frame in frames if frame.depth is not None]
    if len(depths) < len(frames):
        if "FrameTime" in header or "FrameTimeVector" in header:
            return Stack([frames])
        return _without_positions([[frame] for frame in frames], header)
    ordered = np.unique(depths)
    places = ordered[np.diff(ordered, prepend=-np.inf) > _SAME_PLACE]
    slices: list[list[Frame]] = [[] for _ in places]
    for frame, z in zip(frames, np.searchsorted(places, depths, side="right") - 1, strict=True):
        slices[z].append(frame)
    if len({len(each) for each in slices}) > 1:
        odd = min(slices, key=len)[0].path
        raise InputError(f"{name}: DICOM slices are missing or repeated; other positions have more than that of {odd}")
    return _with_spacing(name, slices, np.diff(places).tolist())


def _without_positions(slices: list[list[Frame]], header: pydicom.Dataset) -> Stack:
    """Return a stack with the spacing that its header states: the offsets of a dose grid, or one step for all."""
    offsets = frame_attribute(header, 0, "PixelMeasuresSequence", "GridFrameOffsetVector")
    if len(offsets) == len(slices) > 1:
        return _evenly_spaced(slices, np.abs(np.diff(offsets)).tolist())
    [step] = frame_attribute(header, 0, "PixelMeasuresSequence", "SpacingBetweenSlices") or [0]
    return Stack(slices, abs(step))


def _evenly_spaced(slices: list[list[Frame]], steps: list[float]) -> Stack:
    """Return the stack with the mean of its `steps`, or with a warning if they are uneven."""
    if max(steps) < 1.1 * min(steps):
        return Stack(slices, round(sum(steps) / len(steps), 6))
    return Stack(slices, 0, (f"its slices are {min(steps):g} to {max(steps):g} mm apart, so z has no pixel size",))


def _with_spacing(name: object, slices: list[list[Frame]], steps: list[float]) -> Stack:
    """Return the stack with its slice spacing. Uneven `steps` give a warning, or an error if a slice is missing."""
    if not steps:
        return Stack(slices)
    pairs = list(itertools.pairwise(each[0] for each in slices))
    counted = [abs(after.instance - before.instance) for before, after in pairs]
    widest = steps.index(max(steps))
    if counted[widest] > min(counted) and steps[widest] > 1.9 * min(steps):
        before, after = pairs[widest]
        raise InputError(f"{name}: a DICOM slice is missing between {before.path} and {after.path}; restore it")
    return _evenly_spaced(slices, steps)
