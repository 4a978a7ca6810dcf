"""Sizes given in pixels or in micrometres, and the filters that follow from them."""

import math
import re
from dataclasses import replace

from tiledthresh.block import Filter
from tiledthresh.errors import UsageError
from tiledthresh.image import Image
from tiledthresh.limits import MAX_PIXELS, MAX_WINDOW
from tiledthresh.options import Processing, flag
from tiledthresh.prepare.filters import Flatten, Smooth
from tiledthresh.read.axes import MICROMETRES

USUAL_PIXEL = 0.5  # micrometres, as scanned at 20x
_POWERS = {"smooth": 1, "flatten": 1, "min_size": 2, "fill_holes": 2}


def in_pixels(processing: Processing, image: Image) -> tuple[Processing, tuple[str, ...]]:
    """The options with every size as a number of pixels, or None where it does nothing; and any warning."""
    steps = [
        size * MICROMETRES.get(unit or "", 0) for size, unit in (image.pixel_size.get(axis, (0, None)) for axis in "yx")
    ]
    known = math.sqrt(steps[0] * steps[1])
    texts = {name: str(getattr(processing, name) or 0).strip().lower() for name in _POWERS}
    pixels = {name: _pixels(name, text, known or USUAL_PIXEL) for name, text in texts.items()}
    guessed = not known and any("m" in text for text in texts.values())
    note = f"{image.name} gives no pixel size, so sizes in micrometres assume {USUAL_PIXEL} um a pixel"
    return replace(processing, **{name: size if size > 1 else None for name, size in pixels.items()}), (note,) * guessed  # type: ignore[arg-type]


def _pixels(name: str, text: str, step: float) -> int:
    power = _POWERS[name]
    unit = "um" if power == 1 else "um2"
    if physical := re.fullmatch(rf"(\d{{1,15}}\.?\d*) *{unit}", text.replace("µ", "u").replace("²", "2")):
        size = float(physical[1]) / step**power
        pixels = round(size) if power == 2 else 2 * math.floor(size / 2) + 1
    elif text.isdecimal():
        pixels = int(text)
    else:
        raise UsageError(f"{flag(name)} must be a whole number of pixels, or a size such as 25{unit}; not {text}")
    if power == 1 and pixels and (pixels % 2 == 0 or pixels > MAX_WINDOW):
        raise UsageError(f"{flag(name)} must be odd and at most {MAX_WINDOW} pixels, or 0 for none; not {pixels}")
    return min(pixels, MAX_PIXELS + 1)


def filters_for(processing: Processing, image: Image) -> tuple[Filter, ...]:
    """Smoothing comes first, since noise would lift the estimate of the background."""
    filters: list[Filter] = []
    if processing.smooth:
        filters.append(Smooth(int(processing.smooth) // 2))
    if processing.flatten:
        low, high = image._limits
        filters.append(Flatten(int(processing.flatten) // 2, processing.dark, high if low == 0 else None))
    return tuple(filters)
