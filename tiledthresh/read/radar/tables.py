"""The tables of calibration and of thermal noise in a Sentinel-1 product.

A value is interpolated from its own row and column of the full image alone, so it is the same in any block.
"""

from dataclasses import dataclass
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np

from tiledthresh.block import Array
from tiledthresh.errors import InputError, cause
from tiledthresh.read.gdal.files import GdalAddress
from tiledthresh.read.products.recognise import MAX_METADATA_BYTES


class Vector(NamedTuple):
    """Values at increasing positions along one axis. They are linear in between, and constant beyond the ends."""

    positions: Array
    values: Array

    def at(self, positions: Array) -> Array:
        return np.asarray(np.interp(positions, self.positions, self.values), np.float32)


@dataclass(frozen=True, eq=False)
class RangeTable:
    """A vector across the image at each of some increasing `lines`. The vectors need not share their columns."""

    lines: Array
    vectors: tuple[Vector, ...]

    def at(self, rows: Array, columns: Array) -> Array:
        """Return the bilinear interpolation at increasing rows and columns, as float32."""
        places = np.interp(rows, self.lines, np.arange(len(self.lines)))
        above = places.astype(int)
        out = np.empty((len(rows), len(columns)), np.float32)
        for index in np.unique(above):
            span = slice(*np.searchsorted(above, [index, index + 1]))
            first, second = (self.vectors[min(each, len(self.vectors) - 1)].at(columns) for each in (index, index + 1))
            np.multiply((places[span, None] - index).astype(np.float32), second - first, out=out[span])
            out[span] += first
        return out


class AzimuthBlock(NamedTuple):
    """A rectangle of one sub-swath, and the factor by which the noise varies down its rows."""

    rows: tuple[float, float]  # the first and the last
    columns: tuple[float, float]
    factors: Vector


@dataclass(frozen=True, eq=False)
class Noise:
    """The power of the thermal noise, in squared stored values. Products before IPF 2.90 have no `blocks`."""

    across: RangeTable
    blocks: tuple[AzimuthBlock, ...]

    def at(self, rows: Array, columns: Array) -> Array:
        """Return the noise at increasing rows and columns, as float32."""
        noise = self.across.at(rows, columns)
        for block in self.blocks:
            down, across = _between(rows, *block.rows), _between(columns, *block.columns)
            noise[down, across] *= block.factors.at(rows[down])[:, None]
        return noise


def _between(positions: Array, first: float, last: float) -> slice:
    """Return the slice of the positions that lie in the pixels from `first` to `last`."""
    return slice(*np.searchsorted(positions, [first - 0.5, last + 0.5]))


def read_xml(address: GdalAddress) -> Element:
    """Parse a file of the product, which may lie in a zip."""
    with address.packed.open(address.location) if address.packed else address.location.open() as file:
        try:
            return fromstring(file.read(MAX_METADATA_BYTES))
        except ParseError as error:
            raise InputError(f"{address} is damaged: {cause(error)}") from None


def read_calibration(address: GdalAddress) -> RangeTable | None:
    """Return the table of the amplitude at which sigma nought is 1, or None if the file has no such values."""
    return _range_table(address, read_xml(address).findall(".//calibrationVector"), "sigmaNought")


def read_noise(address: GdalAddress) -> Noise | None:
    """Return the noise from a file of either layout, or None if it has no values."""
    root = read_xml(address)
    across = _range_table(address, root.findall(".//noiseRangeVector"), "noiseRangeLut")
    across = across or _range_table(address, root.findall(".//noiseVector"), "noiseLut")
    blocks = (
        AzimuthBlock(_limits(element, "AzimuthLine"), _limits(element, "RangeSample"), factors)
        for element in root.iterfind(".//noiseAzimuthVector")
        if (factors := _vector(address, element, "line", "noiseAzimuthLut"))
    )
    return Noise(across, tuple(blocks)) if across else None


def _limits(element: Element, axis: str) -> tuple[float, float]:
    return float(element.findtext(f"first{axis}", "0")), float(element.findtext(f"last{axis}", "inf"))


def _range_table(address: GdalAddress, elements: list[Element], tag: str) -> RangeTable | None:
    by_line = {
        float(element.findtext("line", "")): vector
        for element in elements
        if (vector := _vector(address, element, "pixel", tag))
    }
    lines = sorted(by_line)
    return RangeTable(np.array(lines), tuple(by_line[line] for line in lines)) if lines else None


def _vector(address: GdalAddress, element: Element, positions_tag: str, values_tag: str) -> Vector | None:
    """Return an element's vector, or None if it has no usable value."""
    positions, values = (np.array(element.findtext(tag, "").split(), float) for tag in (positions_tag, values_tag))
    if len(positions) != len(values):
        raise InputError(f"{address} is damaged: a vector has {len(values)} {values_tag} for {len(positions)} places")
    # The processor writes 0 where it has no value, which would drag down the interpolation beside it.
    known = np.flatnonzero(np.isfinite(values) & (values > 0))
    known = known[np.argsort(positions[known], kind="stable")]
    return Vector(positions[known], values[known]) if known.size else None
