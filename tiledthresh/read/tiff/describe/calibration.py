"""ImageJ's calibration, which turns the stored integers into the values that it shows and measures."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tiledthresh.block import Array
from tiledthresh.read.rasters.colour import Model

_OPTICAL_DENSITY = 21
_POLYNOMIALS = range(4)
# By ImageJ's number for each, with the coefficients in its order.
_CURVES: dict[int, Callable[..., Array]] = {
    4: lambda x, a, b: a * np.exp(b * x),
    5: lambda x, a, b: a * x**b,
    6: lambda x, a, b: np.where(x == 0, -1000 * a, a * np.log(b * x)),
    7: lambda x, a, b, c, d: d + (a - d) / (1 + (x / c) ** b),
    8: lambda x, a, b, c, d: np.where(x > a, b * (x - a) ** c * np.exp((a - x) / d), 0),
    9: lambda x, a, b, c: a + b * np.log(x - c),
    10: lambda x, a, b, c, d: np.where((x >= a) & (x < d), c * ((x - a) / (d - x)) ** (1 / b), 0),
    11: lambda x, a, b, c: a * np.exp(-b * x) + c,
    12: lambda x, a, b, c, d: a + (b - a) * np.exp(-((x - c) ** 2) / (2 * d**2)),
    13: lambda x, a, b, c: a * (1 - np.exp(-b * x)) + c,
    _OPTICAL_DENSITY: lambda x, black: np.log10(255 / np.maximum(np.abs(x - black), 0.5)),
}


@dataclass(frozen=True, eq=False)
class Signed(Model):
    """Converts to int16. ImageJ has no signed type, and stores such pixels 32768 higher."""

    def dtype(self, stored: np.dtype[Any]) -> np.dtype[Any]:
        return np.dtype(np.int16)

    def __call__(self, values: Array, valid: Array | None, bands: tuple[int, ...]) -> tuple[Array, Array | None]:
        return (values ^ np.uint16(0x8000)).view(np.int16), valid


@dataclass(frozen=True, eq=False)
class Calibrated(Model):
    """Applies one of ImageJ's calibration curves. `function` is ImageJ's number for it."""

    function: int
    coefficients: tuple[float, ...]
    clips_at_zero: bool = False

    def dtype(self, stored: np.dtype[Any]) -> np.dtype[Any]:
        return np.dtype(np.float32)

    def __call__(self, values: Array, valid: Array | None, bands: tuple[int, ...]) -> tuple[Array, Array | None]:
        levels = np.arange(int(values.max()) + 1, dtype=np.float64)
        with np.errstate(all="ignore"):
            if self.function in _POLYNOMIALS:
                table = np.polyval(self.coefficients[::-1], levels)
            else:
                table = _CURVES[self.function](levels, *self.coefficients)
            if self.clips_at_zero:
                table = np.maximum(table, 0)
            return table.astype(np.float32)[values], valid


def calibration(metadata: Mapping[str, Any], dtype: np.dtype[Any], inverted: bool) -> Model | None:
    """Return the calibration that an ImageJ description states, if any."""
    # ImageJ calibrates only unsigned 8 and 16 bits.
    function = metadata.get("cf")
    if dtype not in (np.uint8, np.uint16) or function not in (*_POLYNOMIALS, *_CURVES):
        return None
    if function == _OPTICAL_DENSITY:
        return Calibrated(function, (255 if inverted else 0,)) if dtype == np.uint8 else None
    keys = itertools.takewhile(metadata.__contains__, (f"c{index}" for index in itertools.count()))
    coefficients = tuple(float(metadata[key]) for key in keys)
    if not coefficients or (function == 0 and coefficients == (0, 1)):
        return None
    if function == 0 and coefficients == (-32768, 1) and dtype == np.uint16:
        return Signed()
    # The table from which ImageJ measures is clipped for 8 bits only.
    return Calibrated(function, coefficients, clips_at_zero=bool(metadata.get("zeroclip")) and dtype == np.uint8)
