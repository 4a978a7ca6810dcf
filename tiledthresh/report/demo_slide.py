"""Makes the demo's sample slide: a synthetic stained section on glass."""

import imagecodecs
import numpy as np
import tifffile

from tiledthresh.block import Array, Region
from tiledthresh.errors import UsageError
from tiledthresh.storage import Local, locate, reporting_write_errors

SHAPE, TILE = (4096, 6144), 256
_MARK = "tiledthresh sample slide"
_GLASS, _STROMA, _NUCLEI = np.array([[243, 241, 244], [214, 132, 178], [88, 52, 138]], np.float32)
_LOBES = (
    (1900, 2000, 1450, 1500),
    (2500, 3700, 1000, 1300),
    (1150, 5000, 600, 700),
)  # centre and radii, y then x


def _noise(region: Region, scale: int, seed: int) -> Array:
    """Return smooth noise from -1 to 1. It depends on position alone, so that tiles join."""
    y, x = np.arange(region.y0, region.y1) / scale, np.arange(region.x0, region.x1) / scale
    rows, columns = np.arange(int(y[0]), int(y[-1]) + 2), np.arange(int(x[0]), int(x[-1]) + 2)
    lattice: Array = (np.sin(rows[:, None] * 127.1 + columns * 311.7 + seed * 74.7) * 43758.5 % 1 * 2 - 1).astype(
        np.float32
    )
    for at, first in ((x, columns[0]), (y, rows[0])):
        before, share = at.astype(int) - first, (at % 1).astype(np.float32)
        lattice = (lattice[:, before] + (lattice[:, before + 1] - lattice[:, before]) * share**2 * (3 - 2 * share)).T
    return np.asarray(lattice)


def _tile(region: Region) -> bytes:
    """Return one tile as JPEG: lobes of porous tissue with a lumen and nuclei, and dust on the glass."""
    y, x = (axis.astype(np.float32) for axis in np.ogrid[region.y0 : region.y1, region.x0 : region.x1])
    body = np.max([1 - np.hypot((y - cy) / ry, (x - cx) / rx) for cy, cx, ry, rx in _LOBES], axis=0)
    body += 0.22 * _noise(region, 600, 1) + 0.05 * _noise(region, 130, 2)
    lumen = np.clip((np.hypot((y - 1700) / 330, (x - 1900) / 520) - 1 + 0.3 * _noise(region, 220, 3)) * 25, 0, 1)
    pores, grain = _noise(region, 26, 4), _noise(region, 5, 5)
    tissue = np.clip(body * 90, 0, 1) * lumen * np.clip((pores + 0.62) * 7, 0, 1) * (0.85 + 0.2 * grain)
    dust = np.clip((_noise(region, 22, 6) + _noise(region, 31, 7) - 1.68) * 12, 0, 1)
    nuclei = tissue * np.clip((_noise(region, 9, 8) + 0.45 * _noise(region, 350, 9) - 0.4) * 5, 0, 1)
    colour = _GLASS + np.maximum(tissue, dust)[..., None] * (_STROMA - _GLASS) + nuclei[..., None] * (_NUCLEI - _STROMA)
    return bytes(
        imagecodecs.jpeg8_encode(np.clip(colour + 2.5 * grain[..., None], 0, 255).astype(np.uint8, order="C"), level=85)
    )


def write_slide(path: str) -> None:
    """Write the slide, unless it is there already."""
    target = locate(path)
    assert isinstance(target, Local)
    if target.exists():
        if not target.is_file() or _MARK.encode() not in target.read(0, 4096):
            raise UsageError(f"{target} already exists and is not the sample slide; choose another folder")
        return
    target.parent.make()
    tiles = map(_tile, Region(0, SHAPE[0], 0, SHAPE[1]).tiles(TILE, TILE))
    encoded = list(tiles)  # a few megabytes; an interrupted demo then leaves no half-written slide
    with reporting_write_errors(target):
        tifffile.imwrite(
            target.path, iter(encoded), shape=(*SHAPE, 3), dtype=np.uint8, tile=(TILE, TILE), compression="jpeg",
            photometric="ycbcr", description=_MARK, metadata=None, resolution=(2e4, 2e4), resolutionunit="CENTIMETER",
        )  # fmt: skip
