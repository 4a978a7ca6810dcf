"""Converting the sizes of filters and clean-up, such as `--smooth 4um` or `--min-size 500um2`, to pixels."""

import math
import re
from dataclasses import replace

import numpy as np

from tiledthresh.block import Filter
from tiledthresh.errors import UsageError
from tiledthresh.limits import MAX_PIXELS, MAX_WINDOW
from tiledthresh.methods.base import Method
from tiledthresh.methods.domain.tissue import Tissue, slide_pixel
from tiledthresh.options import Processing, flag
from tiledthresh.prepare.filters import Flatten, Smooth
from tiledthresh.prepare.pixel_size import sampled_areas
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.units import in_micrometres, unit_side

USUAL_PIXEL = 0.5  # micrometres, as scanned at 20x
UNEVEN = 1.1  # the ratio of the largest pixel's area to the smallest's that is worth a warning
_AMOUNT = re.compile(r"(\d{1,15}\.?\d*) *(\D.*)")
_POWERS = {"smooth": 1, "flatten": 1, "min_size": 2, "fill_holes": 2}


def in_pixels(
    processing: Processing, image: ImageRecord, method: Method | None = None
) -> tuple[Processing, tuple[str, ...]]:
    """Return the options with every size in pixels, or None where it has no effect, together with any warnings."""
    slide = isinstance(method, Tissue)
    step = slide_pixel(image.info()) if slide else image.micrometres or 0
    texts = {name: str(getattr(processing, name) or 0).strip().lower() for name in _POWERS}
    voxels = {name: _voxels(name, text, processing, image) for name, text in texts.items() if _is_volume(name, text)}
    texts |= {name: str(count) for name, count in voxels.items()}
    pixels = {name: _pixels(name, text, step) for name, text in texts.items()}
    physical = [name for name, text in texts.items() if not text.isdecimal()]
    notes = _connect_warnings(processing, image, {name: pixels[name] for name in physical if _POWERS[name] == 2})
    if small := [f"{flag(name)} {getattr(processing, name)}" for name, count in voxels.items() if count <= 1]:
        notes.append(f"{image.name} has voxels too large for any effect of {', '.join(small)}")
    if slide:  # whose cells see to what is too small for these sizes
        notes.extend(_guess_warnings(image, step))
    elif physical and not step:
        notes.append(
            f"{image.name} gives no pixel size, so sizes in micrometres assume {USUAL_PIXEL} um; see --pixel-size"
        )
    elif idle := [f"{flag(name)} {texts[name]}" for name in physical if pixels[name] <= 1]:
        notes.append(f"{image.name} has pixels of {step:.4g} um, too large for any effect of {', '.join(idle)}")
    if physical and step:
        notes.extend(_uneven_warnings(image))
    return replace(processing, **{name: size if size > 1 else None for name, size in pixels.items()}), tuple(notes)  # type: ignore[arg-type]


def _is_volume(name: str, text: str) -> bool:
    found = _AMOUNT.fullmatch(text)
    return bool(_POWERS[name] == 2 and found and unit_side(found[2], 3))


def _voxels(name: str, text: str, processing: Processing, image: ImageRecord) -> int:
    """Convert a volume to voxels. Their size is never guessed, since steps along z differ too much."""
    given, found = f"{flag(name)} {text}", _AMOUNT.fullmatch(text)
    assert found
    if not processing.through_z:
        raise UsageError(f"{given} is a volume, which needs --connect zyx; in each plane, give an area such as 25um2")
    if image.grid.shape[2] == 1:
        raise UsageError(f"{given} is a volume, but {image.name} has one plane along z; give an area, or --axes")
    step, unit = image.grid.step("z")
    voxel = in_micrometres(abs(step), unit) * (image.micrometres or 0) ** 2
    if not voxel:
        raise UsageError(f"{given}: {image.name} gives no voxel size as lengths; give voxels, or --pixel-size Z,Y,X")
    return round(float(found[1]) * unit_side(found[2], 3) ** 3 / voxel)


def _connect_warnings(processing: Processing, image: ImageRecord, areas: dict[str, int]) -> list[str]:
    """Warn if `--connect zyx` has no effect, or meets a size that is an area. `areas` holds those in pixels."""
    if not processing.through_z:
        return []
    if image.grid.shape[2] == 1:
        one_plane = f"{image.name} has one plane along z, so --connect zyx has no effect; see --axes"
        return [one_plane] if processing.cleans else []
    warnings = []
    if image.micrometres and not in_micrometres(*image.grid.step("z")):
        warnings.append(
            f"{image.name} gives no step along z, so there are no volumes, and the area is summed over the planes; "
            "pass --pixel-size Z,Y,X"
        )
    return warnings + [
        f"{flag(name)} {getattr(processing, name)} is an area of {count} pixels, so through z it stands for "
        f"{count} voxels; give a volume such as 500um3"
        for name, count in areas.items()
    ]


def _uneven_warnings(image: ImageRecord) -> list[str]:
    """Warn if a map's pixels differ so much in area that no one size in pixels suits them all."""
    areas = sampled_areas(image.grid)
    areas = areas[np.isfinite(areas)]
    if not areas.size or areas.max() <= UNEVEN * areas.min():
        return []
    return [
        f"the pixels of {image.name} cover from {areas.min():.4g} to {areas.max():.4g} m2 of ground, and sizes are "
        "true only at its middle; use an equal-area projection, or take it in parts with --roi and --crop"
    ]


def _guess_warnings(image: ImageRecord, step: float) -> list[str]:
    """Warn if the tissue method had to guess the pixel size."""
    if step == image.micrometres:
        return []
    given = f"a pixel size of {image.micrometres:.4g} um, as for printing" if image.micrometres else "no pixel size"
    return [
        f"{image.name} gives {given}, so it is taken for a whole slide with pixels of {step:.3g} um; if that is far "
        "out, fat, ink and small pieces may be misjudged. No area is given; pass --pixel-size"
    ]


def _pixels(name: str, text: str, step: float) -> int:
    """Convert a length or an area to pixels. `step` is the pixel's side in micrometres, or 0 if it is not known."""
    power = _POWERS[name]
    unit = "um" if power == 1 else "um2"
    found = _AMOUNT.fullmatch(text)
    length = unit_side(found[2], power) if found else 0
    if found and length:
        if not step and length > in_micrometres(1, "millimeter"):
            raise UsageError(
                f"{flag(name)} {text}: the image gives no pixel size as a length; give pixels, or --pixel-size"
            )
        size = float(found[1]) * (length / (step or USUAL_PIXEL)) ** power
        pixels = round(size) if power == 2 else 2 * math.floor(size / 2) + 1
    elif text.isdecimal():
        pixels = int(text)
    else:
        raise UsageError(
            f"{flag(name)} must be a whole number of pixels, or a size such as 25{unit} or 30{unit[1:]}; not {text}"
        )
    if power == 1 and pixels and (pixels % 2 == 0 or pixels > MAX_WINDOW):
        raise UsageError(f"{flag(name)} must be odd and at most {MAX_WINDOW} pixels, or 0 for none; not {pixels}")
    return min(pixels, MAX_PIXELS + 1)


def with_believable_size(image: ImageRecord, method: Method) -> ImageRecord:
    """Drop a pixel size that the method takes for a printer's, so that neither the mask nor its area rests on it."""
    if not (isinstance(method, Tissue) and image.micrometres) or image.grid.georeference:
        return image
    if slide_pixel(image.info()) == image.micrometres:
        return image
    sizes = {axis: size for axis, size in image.grid.pixel_size.items() if axis not in "yx"}
    return replace(image, grid=replace(image.grid, pixel_size=sizes, offset={}))


def filters_for(processing: Processing, image: ImageRecord) -> tuple[Filter, ...]:
    """Return the filters in their order. Smoothing comes first, since noise would lift the background's estimate."""
    filters: list[Filter] = []
    if processing.smooth:
        filters.append(Smooth(int(processing.smooth) // 2))
    if processing.flatten:
        low, high = image.limits
        filters.append(Flatten(int(processing.flatten) // 2, processing.dark, high if low == 0 else None))
    return tuple(filters)
