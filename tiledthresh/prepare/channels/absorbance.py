"""`--channel absorbance`: the share of the light that a brightfield slide absorbs, measured against its own glass."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels import slide
from tiledthresh.prepare.channels.formulas import Colour, Fit, Fitted, interleaved
from tiledthresh.prepare.channels.glass import FLUORESCENCE, find_glass


@dataclass(frozen=True)
class Absorbance(Fitted, Colour):
    """0 on glass and 1 where no light passes. It is negative where the colour is not that of a common stain."""

    glass: tuple[float, ...] = (1, 1, 1)
    limits = (-1, 1)

    def dtype(self, stored: np.dtype[Any]) -> np.dtype[Any]:
        return np.dtype(np.float32)

    def fit(self, sample: Array) -> Fit:
        """Find the colour of the glass, and warn if the image looks like fluorescence."""
        if not sample.size:
            return Fit(self)
        glass = find_glass(sample)
        return Fit(Absorbance(self.name, self.bands, glass.colour), (FLUORESCENCE,) if glass.looks_fluorescent else ())

    def write(self, values: Array, out: Array, at: tuple[slice, slice]) -> None:
        tabled = values.dtype in (np.uint8, np.uint16)
        codes = values if tabled else slide.in_steps(values, slide.STEPS / np.reshape(self.glass, (3, 1, 1)))
        tables = (
            _tables(self.glass, 256**values.itemsize) if tabled else _tables((slide.STEPS,) * 3, 2 * slide.STEPS + 1)
        )
        rows = np.empty((4, values.shape[2]), np.float32)
        slide.absorbance(interleaved(codes), *tables, rows, out, at[0].start, at[1].start)
        if values.dtype.kind == "f":
            out[at][~np.isfinite(values).all(0)] = np.nan


@lru_cache(maxsize=8)
def _tables(glass: tuple[float, ...], size: int) -> tuple[Array, Array]:
    """Return two look-up tables by band and value: the light that passes, in steps, and its optical density."""
    steps = slide.in_steps(np.arange(size), slide.STEPS / np.reshape(glass, (3, 1)))
    return steps.astype(np.float32), slide.DENSITIES[steps]
