"""`--channel counterstain`: the colour that shows the nuclei in an RGB picture of fluorescence."""

from dataclasses import dataclass

import numpy as np

from tiledthresh.block import Array
from tiledthresh.prepare.bands.bands import RGB
from tiledthresh.prepare.channels.formulas import Colour, Fit, Fitted

FAINT = 0.2  # of the strongest colour's spread; a weaker one is bleed-through
ALIKE = 0.9  # the correlation of colours that show one stain


@dataclass(frozen=True)
class OneColour(Colour):
    """One of red, green and blue."""

    index: int

    def write(self, values: Array, out: Array, at: tuple[slice, slice]) -> None:
        out[at] = values[self.index]


@dataclass(frozen=True)
class Counterstain(Fitted, Colour):
    """Blue, as DAPI and Hoechst are usually shown, or the strongest colour if blue holds next to nothing."""

    def fit(self, sample: Array) -> Fit:
        blue = RGB.index("blue")
        if not sample.size:
            return Fit(OneColour(self.name, self.bands, blue))
        spreads = np.array([band.std(dtype=np.float64) for band in sample])
        shown = np.flatnonzero(spreads > FAINT * spreads.max()).tolist()
        index = blue if blue in shown or not shown else int(spreads.argmax())
        chosen = OneColour(self.name, self.bands, index)
        if all(np.corrcoef(sample[index], sample[other])[0, 1] > ALIKE for other in shown if other != index):
            return Fit(chosen)
        note = f"the colours show different stains, and {RGB[index]} was taken for the nuclei; --channel names another"
        return Fit(chosen, (note,))
