"""Converts the size of patches, which may be given at a magnification or a pixel size, to pixels of level 0."""

import math
import re
from dataclasses import dataclass
from numbers import Integral, Real
from typing import NamedTuple

from tiledthresh.errors import InputError, UsageError
from tiledthresh.tables.mask import Mask
from tiledthresh.tables.patches.cover import UNITS
from tiledthresh.units import unit_side

AT_1X = 10  # the size of a pixel in micrometres: by convention it is 0.5 at 20x, and 0.25 at 40x
USUAL_MAGNIFICATIONS = (100, 80, 60, 40, 20, 10, 5, 2.5, 1.25)
NEAR_USUAL = 1.15  # scanners' pixels are within this factor of the convention's


class PatchScale(NamedTuple):
    """The size and overlap of patches in pixels of level 0."""

    size: int
    overlap: int
    wanted_size: int  # as it was given
    magnification: float | None  # of level 0, if the source is a slide with a pixel size
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class PatchSize:
    """The size of patches as it was given. It is checked when it is made."""

    size: int = 256
    overlap: int = 0
    magnification: float | None = None
    patch_pixel: str | None = None

    def __post_init__(self) -> None:
        if not (_is(self.size, Integral) and 1 <= self.size <= UNITS):
            raise UsageError(f"--size must be a whole number of pixels from 1 to {UNITS:,}, not {self.size}")
        if not (_is(self.overlap, Integral) and 0 <= self.overlap < self.size):
            raise UsageError(
                f"--overlap must be a whole number of pixels from 0 to less than --size, not {self.overlap}"
            )
        if self.magnification is not None and not (_is(self.magnification, Real) and 0 < self.magnification < math.inf):
            raise UsageError(f"--magnification must be a number above 0, such as 20; not {self.magnification}")
        if self.magnification is not None and self.patch_pixel is not None:
            raise UsageError("give either --magnification or --patch-pixel, not both")
        if self.patch_pixel is not None and not _micrometres(self.patch_pixel):
            raise UsageError(f"--patch-pixel must be a length such as 0.5um, not {self.patch_pixel}")

    def on(self, mask: Mask) -> PatchScale:
        """Return the size on the mask's source."""
        name, pixel = mask.image.name, (mask.image.micrometres or 0) / math.sqrt(math.prod(mask.level_0().downsample))
        own = _magnification(pixel)
        factor, notes = 1.0, []
        if not pixel and (self.magnification or self.patch_pixel):
            raise InputError(f"{name} gives no pixel size, so the scale of its patches is unknown; pass --pixel-size")
        if self.patch_pixel:
            factor = _micrometres(self.patch_pixel) / pixel
        elif self.magnification:
            if own is None:
                raise InputError(f"{name} has pixels of {pixel:.4g} um, too large for a slide; use --patch-pixel")
            factor = own / self.magnification
            if not 1 / NEAR_USUAL < own * pixel / AT_1X < NEAR_USUAL:
                notes.append(f"the source's pixels of {pixel:.3g} um are taken for {own:g}x; --patch-pixel is exact")
        size = round(self.size * factor)
        if not 1 <= size <= UNITS:
            raise UsageError(f"a patch would be {size:,} pixels of level 0 wide; check --size and the scale")
        if factor < 1 / NEAR_USUAL:
            notes.append(f"the source is coarser than the patches, which have only {size} of its pixels a side")
        return PatchScale(size, min(round(self.overlap * factor), size - 1), int(self.size), own, tuple(notes))


def _is(value: object, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def _micrometres(length: object) -> float:
    """Return a length in micrometres, or 0 if the text is none."""
    found = re.fullmatch(r"(\d*\.?\d+) *(\w+)", str(length).strip().lower())
    return float(found[1]) * unit_side(found[2], 1) if found else 0


def _magnification(pixel: float) -> float | None:
    """Return the usual magnification that is nearest to that of pixels of this many micrometres, if any is near."""
    if not 0 < pixel <= 2 * AT_1X / min(USUAL_MAGNIFICATIONS):
        return None
    return min(USUAL_MAGNIFICATIONS, key=lambda usual: abs(math.log(usual * pixel / AT_1X)))
