"""What a channel is, and the channels that are a simple formula of the bands."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels import colour

# Ruifrok and Johnston's optical densities of each stain in red, green and blue.
STAINS = {"hematoxylin": (0.65, 0.70, 0.29), "eosin": (0.07, 0.99, 0.11), "dab": (0.27, 0.57, 0.78)}


@dataclass(frozen=True)
class Channel:
    """One band as it is. Subclasses compute a plane from several `bands`, which are numbers among the image's."""

    name: str
    bands: tuple[int, ...]
    limits: ClassVar[tuple[float, float] | None] = None  # the nominal range, if it is not the bands'

    @property
    def needs_calibration(self) -> bool:
        """Whether the scale and offset that a file declares have to be applied to the bands first."""
        return False

    @property
    def is_index(self) -> bool:
        """Whether the values are a normalised difference."""
        return False

    @property
    def is_condition(self) -> bool:
        """Whether the values are uint8, with 1 where a condition holds and 0 where it does not."""
        return False

    @property
    def uses_stains(self) -> bool:
        """Whether the values depend on `--stains`."""
        return False

    @property
    def to_fit(self) -> "tuple[Operand, ...]":
        """The `Fitted` channels that have to see a sample before this one can be computed."""
        return ()

    def with_fits(self, fits: "Sequence[Fit]") -> "Fit":
        """Return the channel to use, given the fit of each of `to_fit`."""
        return Fit(self)

    def dtype(self, stored: np.dtype[Any]) -> np.dtype[Any]:
        return stored

    def paint(self, values: Array, out: Array, at: tuple[slice, ...]) -> None:
        """Put the result into `out[at]`. Both arrays have the axes band, t, z, y, x."""
        out[at] = values

    def valid(self, bands_valid: Array) -> Array:
        """Return where the result is valid, given where each of its bands is."""
        return bands_valid


@dataclass(frozen=True)
class Computed(Channel):
    """A plane that is computed from bands. It is valid where all of them are."""

    strip_pixels: ClassVar[int] = 2**18  # computed at a time, which bounds the temporaries of the arithmetic

    def strips(self, height: int, width: int) -> Iterator[slice]:
        """Yield the rows of each strip of a plane."""
        step = max(self.strip_pixels // width, 1)
        return (slice(y, min(y + step, height)) for y in range(0, height, step))

    def paint(self, values: Array, out: Array, at: tuple[slice, ...]) -> None:
        _, times, depths, rows, columns = at
        planes = out[0, times, depths]
        for (t, z), strip in itertools.product(np.ndindex(planes.shape[:2]), self.strips(*values.shape[-2:])):
            target = slice(rows.start + strip.start, rows.start + strip.stop)
            self.write(values[:, t, z, strip], planes[t, z], (target, columns))

    def write(self, values: Array, out: Array, at: tuple[slice, slice]) -> None:
        """Compute the plane from `values`, on the axes band, y, x, into `out[at]`. NaN marks no result."""
        raise NotImplementedError

    def valid(self, bands_valid: Array) -> Array:
        return np.asarray(bands_valid.all(0))


class Operand(NamedTuple):
    """A band or a computed channel that another channel uses."""

    channel: Channel
    stored: np.dtype[Any] | None = None  # its own image's type, where it may be read together with other images

    def in_own_type(self, values: Array) -> Array:
        """Return its bands' values, cast back from the type that all the images were read in."""
        if self.stored is None:
            return values
        with np.errstate(invalid="ignore"):  # no-data may be NaN
            return values.astype(self.stored, copy=False)


class Fit(NamedTuple):
    """The channel to use for every block, and what the user should know of how it was chosen."""

    channel: Channel
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Fitted(Computed):
    """A plane whose formula is first fitted to a sample. Its `dtype` and `limits` must not depend on the fit."""

    may_fit_early: ClassVar[bool] = False  # whether a part of the sample may be enough: see `is_settled_by`

    @property
    def to_fit(self) -> tuple[Operand, ...]:
        return (Operand(self),)

    def with_fits(self, fits: Sequence[Fit]) -> Fit:
        return fits[0]

    def fit(self, sample: Array) -> Fit:
        """Return the channel to use. `sample` holds the sampled valid pixels, perhaps none, on the axes band, pixel."""
        raise NotImplementedError

    def is_settled_by(self, part: Array, most: int) -> bool:
        """Whether a part of the sample already has the fit that the whole, of up to `most` pixels, would have."""
        return False


def real_dtype(stored: np.dtype[Any]) -> np.dtype[Any]:
    """Return the float type in which arithmetic on stored values is done."""
    return np.result_type(stored, np.float32)


@dataclass(frozen=True)
class Colour(Computed):
    """A plane made from red, green and blue. A pixel is no-data only if all three are, as pure red has a 0 too."""

    def valid(self, bands_valid: Array) -> Array:
        return np.asarray(bands_valid.any(0))


def interleaved(values: Array) -> Array:
    """Return three bands as rows of R, G, B, R, G, B and so on, which is how the kernels take them."""
    return np.require(values.transpose(1, 2, 0), requirements=["C", "W"]).reshape(values.shape[1], -1)


@dataclass(frozen=True)
class Grey(Colour):
    """Luma with the weights of ITU-R 601, rounded as Pillow rounds it."""

    def write(self, values: Array, out: Array, at: tuple[slice, slice]) -> None:
        if values.dtype.kind == "u" and values.itemsize <= 2:
            colour.grey(interleaved(values), out, at[0].start, at[1].start)
        elif values.dtype.kind == "f":
            red, green, blue = values.astype(np.float64)
            out[at] = red * (19595 / 65536) + green * (38470 / 65536) + blue * (7471 / 65536)
        else:  # the high and low bits apart, or 64-bit values would overflow
            wide = values if values.itemsize == 8 else values.astype(np.int64)
            high, low = (19595 * r + 38470 * g + 7471 * b for r, g, b in (wide >> 16, wide & 65535))
            out[at] = high + ((low + 32768) >> 16)


@dataclass(frozen=True)
class Saturation(Colour):
    """The saturation of HSV, from 0 to 1."""

    limits = (0, 1)

    def dtype(self, stored: np.dtype[Any]) -> np.dtype[Any]:
        return real_dtype(stored)

    def write(self, values: Array, out: Array, at: tuple[slice, slice]) -> None:
        colour.saturation(interleaved(values), out, at[0].start, at[1].start)
        if values.dtype.kind == "f":
            out[at][~np.isfinite(values).all(0)] = np.nan


@dataclass(frozen=True)
class Stain(Colour):
    """The amount of a stain, on the scale of scikit-image's `rgb2hed`."""

    white: float
    limits = (-1, 1)

    def dtype(self, stored: np.dtype[Any]) -> np.dtype[Any]:
        return real_dtype(stored)

    def write(self, values: Array, out: Array, at: tuple[slice, slice]) -> None:
        weights = np.linalg.inv(list(STAINS.values()))[:, list(STAINS).index(self.name)]
        tabled = values.dtype == np.uint8
        density = np.log(np.maximum((np.arange(256) if tabled else values) / np.float64(self.white), 1e-6)) / np.log(
            1e-6
        )
        red, green, blue = (
            (density * w)[band] if tabled else density[i] * w
            for i, (w, band) in enumerate(zip(weights, values, strict=True))
        )
        out[at] = np.maximum(red + green + blue, 0)
        if values.dtype.kind == "f":
            out[at][~np.isfinite(values).all(0)] = np.nan
