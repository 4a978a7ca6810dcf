"""`hematoxylin_od`, `eosin_od` and `dab_od`: each stain's optical density against the slide's own glass.

The unmixing is Ruifrok and Johnston's, with QuPath's conventions: two stain vectors of length 1, a residual at right
angles to both, and densities to base 10 that are 0 where a band is brighter than the glass.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from tiledthresh.block import Array
from tiledthresh.errors import UsageError
from tiledthresh.kernels import colour
from tiledthresh.prepare.channels.formulas import STAINS, Channel, Colour, Fit, Fitted, interleaved
from tiledthresh.prepare.channels.glass import FLUORESCENCE, find_glass

# The density of each stain in red, green and blue. Eosin is QuPath's, which is not the one in the paper.
PAIRS = {
    "he": (STAINS["hematoxylin"], (0.2159, 0.8012, 0.5581)),
    "hdab": (STAINS["hematoxylin"], STAINS["dab"]),
}
# For each channel, the pair that it implies and its place in a pair.
DENSITIES = {"hematoxylin_od": ("he", 0), "eosin_od": ("he", 1), "dab_od": ("hdab", 1)}
LEAST_LIGHT = 1 / 255  # of the glass's. Black counts as this at any bit depth, so that its density is finite
LEAST_ANGLE = 3  # in degrees, between two stains; unmixing closer ones would multiply the noise by 20 or more
_NO_GLASS = (
    "no bare glass is in view, so optical densities are measured against the brightest pixels and may be too low; "
    "use an image that shows some glass, and --roi without --crop for a part of it"
)


@dataclass(frozen=True)
class StainDensity(Fitted, Colour):
    """The optical density of one stain. It is negative where the colour is no mixture of the two stains."""

    weights: tuple[float, ...]  # of the densities in red, green and blue
    glass: tuple[float, ...] = (1, 1, 1)
    limits = (-1, 1)  # as for any floats

    @classmethod
    def named(cls, name: str, bands: tuple[int, ...], stains: str | None) -> "StainDensity":
        """Return the channel of this name, unmixed from `--stains` or else from the pair that the name implies."""
        implied, place = DENSITIES[name]
        pair = implied if stains is None else stains.strip().lower()
        if place == 1 and pair in PAIRS and pair != implied:
            raise UsageError(
                f"--stains {pair} has no {name.removesuffix('_od')}, so it gives no {name}; "
                f"pass --stains {implied}, or leave it out"
            )
        first, second = stain_vectors(stains or implied)
        unmixing = np.linalg.inv([first, second, np.cross(first, second)])
        return cls(name, bands, tuple(unmixing[:, place].tolist()))

    @property
    def uses_stains(self) -> bool:
        return True

    def dtype(self, stored: np.dtype[Any]) -> np.dtype[Any]:
        return np.dtype(np.float32)

    def fit(self, sample: Array) -> Fit:
        """Find the colour of the glass, and warn if there is none to be seen."""
        if not sample.size:
            return Fit(self, (_NO_GLASS,))
        glass = find_glass(sample)
        notes = (FLUORESCENCE,) if glass.looks_fluorescent else () if glass.is_in_view else (_NO_GLASS,)
        return Fit(replace(self, glass=glass.colour), notes)

    def write(self, values: Array, out: Array, at: tuple[slice, slice]) -> None:
        if values.dtype in (np.uint8, np.uint16):
            tables = _tables(self.weights, self.glass, 256**values.itemsize)
            colour.summed_tables(interleaved(values), tables, out, at[0].start, at[1].start)
            return
        red, green, blue = map(_weighted_density, values, self.weights, self.glass)
        out[at] = red + green + blue
        if values.dtype.kind == "f":
            out[at][~np.isfinite(values).all(0)] = np.nan


def _weighted_density(band: Array, weight: float, glass: float) -> Array:
    light = (band / np.float64(glass)).clip(LEAST_LIGHT, 1)
    return np.asarray(np.log10(light) * -weight + 0, np.float32)  # adding 0 turns -0 into 0


@lru_cache(maxsize=8)
def _tables(weights: tuple[float, ...], glass: tuple[float, ...], size: int) -> Array:
    """Return what each value adds to the stain's density, on the axes band, value."""
    return np.stack([_weighted_density(np.arange(size), *each) for each in zip(weights, glass, strict=True)])


def stain_vectors(stains: str) -> Array:
    """Return the two vectors of `--stains`, scaled to length 1, as the rows of an array."""
    try:
        rows = PAIRS.get(stains.strip().lower()) or [list(map(float, each.split(","))) for each in stains.split("/")]
        vectors = np.array(rows, float)
    except ValueError:
        vectors = np.empty(0)
    if vectors.shape != (2, 3) or not np.isfinite(vectors).all():
        raise UsageError(
            "--stains takes he, hdab, or two stains' optical densities in red, green and blue, "
            f"as in 0.65,0.70,0.29/0.27,0.57,0.78; not '{stains}'"
        )
    if not (vectors.max(1) > 0).all():
        raise UsageError(f"--stains {stains}: each stain needs a density above 0 in red, green or blue")
    vectors /= abs(vectors).max(1, keepdims=True)  # so that squaring cannot overflow
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    if np.linalg.norm(np.cross(*vectors)) < np.sin(np.radians(LEAST_ANGLE)):
        raise UsageError(f"--stains {stains}: the two stains have nearly the same colour, so they cannot be unmixed")
    return vectors


def stain_warnings(channels: Sequence[Channel], stains: str | None) -> tuple[str, ...]:
    """Return warnings about `--stains`, given all the channels and conditions of a run."""
    used = {operand.channel.name for channel in channels for operand in channel.to_fit if operand.channel.uses_stains}
    if stains is not None and not used:
        return (f"--stains has no effect, since none of {', '.join(DENSITIES)} is used",)
    if stains is None and {"hematoxylin_od", "dab_od"} <= used:
        return ("hematoxylin_od is unmixed from eosin, and not from DAB, unless you pass --stains hdab",)
    return ()
