"""The histogram of an image's pixels. Those of its blocks add up to exactly that of the whole, in any order."""

import json
import math
import os
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tiledthresh.block import ALL_VALID, Array, is_narrow
from tiledthresh.errors import InputError, RunError, UsageError, cause
from tiledthresh.kernels import CoreBounds
from tiledthresh.kernels.histograms import counting
from tiledthresh.measure.merging import storable

MAX_BINS = 65536
FORMAT = 1  # of the JSON that `Histogram.save` writes
FINEST_EXPONENT = -1074  # 2^-1074 is the smallest float64
_FEW = 2**18  # up to this many pixels, finding their range is quicker than a table of all the values of their type


@dataclass(frozen=True)
class Binning:
    """`size` bins from bin `first` up, where bin k holds the values in ((k - 1) 2^exponent, k 2^exponent]."""

    first: int
    exponent: int
    size: int

    @classmethod
    def covering(cls, low: float, high: float, finest: int) -> "Binning":
        """Return the narrowest bins, of exponent `finest` or more, of which 65,536 hold both values."""
        exponent = finest
        if finest < 0 and (low or high):  # narrower than a float64's precision is no use
            exponent = max(finest, math.frexp(max(-low, high))[1] - 53)
        if high / 2 > low / 2:
            exponent = max(exponent, math.frexp(high / 2 - low / 2)[1] - 17)
        while _bin(high, exponent) - _bin(low, exponent) >= MAX_BINS:
            exponent += 1
        return cls(_bin(low, exponent), exponent, _bin(high, exponent) - _bin(low, exponent) + 1)

    @classmethod
    def of_type(cls, dtype: np.dtype[Any]) -> "Binning":
        """Return a bin for each value of an integer type of up to 16 bits."""
        return cls(int(np.iinfo(dtype).min), 0, 256**dtype.itemsize)

    @classmethod
    def for_pixels(cls, dtype: np.dtype[Any], measured: "Binning | None") -> "Binning":
        """Return bins that every block agrees on: the type's own, or else those of the whole image's histogram."""
        return cls.of_type(dtype) if is_narrow(dtype) else measured or cls(0, 0, 1)

    def codes(self, values: Array) -> Array:
        """Return each value's bin, counted from the first, as unsigned integers. It is arbitrary for values outside."""
        if values.dtype.kind == "f":
            return counting.bin_floats(values.reshape(-1), self.exponent, self.first).reshape(values.shape)
        if is_narrow(values.dtype) and self.exponent == 0:
            unsigned = values.view(f"u{values.itemsize}")
            return unsigned - unsigned.dtype.type(self.first % 256**values.itemsize) if self.first else unsigned
        bins = (values >> self.exponent) + ((values & ((1 << self.exponent) - 1)) != 0)
        return bins.astype(np.uint16) - np.uint16(self.first % 65536)


def _bin(value: float, exponent: int) -> int:
    """Return the number of the bin that holds a value, computed exactly."""
    return math.ceil(Fraction(value) / Fraction(2) ** exponent)


@storable
@dataclass(frozen=True, eq=False)
class Histogram:
    """The counts of an image's valid pixels. `a + b` merges two exactly, in any order.

    Integers of up to 16 bits have a bin for each value. Other types have at most 65,536 bins of width
    2^exponent, aligned to zero and closed above. The first and last bin are never empty.

    Get one from `tiledthresh.histogram`, `from_counts` or `load`, and pass it to `tiledthresh.estimate`.

    Attributes:
        counts: The number of pixels in each bin. `edges` gives each bin's highest value.
        first: The number of the first bin. Bin k holds the values in ((k - 1) 2^exponent, k 2^exponent].
        exponent: Each bin is 2^exponent wide.
        integer: Whether the pixels are integers.
        minimum: The lowest valid pixel, exactly; 0 if there is none.
        maximum: The highest valid pixel, exactly; 0 if there is none.
        invalid: The number of no-data pixels, which are in no bin.

    >>> both = Histogram.from_counts([3, 0, 1], first=10) + Histogram.from_counts([5], first=11)
    >>> both.counts.tolist(), both.edges.tolist(), both.total
    ([3, 5, 1], [10, 11, 12], 9)
    """

    counts: Array = field(default_factory=lambda: np.zeros(0, np.int64), repr=False)
    first: int = 0
    exponent: int = 0
    integer: bool = True
    minimum: float = 0
    maximum: float = 0
    invalid: int = 0

    @classmethod
    def from_counts(cls, counts: ArrayLike, first: int = 0) -> "Histogram":
        """Return the histogram of integers in which the value `first + i` occurs `counts[i]` times.

        Raises:
            UsageError: If `counts` is not a flat list of at most 65,536 whole numbers, or one is negative.
        """
        given = np.asarray(counts)
        if given.ndim != 1 or given.size > MAX_BINS or (given < 0).any() or (given != np.floor(given)).any():
            raise UsageError(f"counts must be a list of at most {MAX_BINS} whole numbers, none negative")
        occupied = np.flatnonzero(given)
        if not occupied.size:
            return cls()
        low, high = int(first) + int(occupied[0]), int(first) + int(occupied[-1])
        return cls(given[occupied[0] : occupied[-1] + 1].astype(np.int64), first=low, minimum=low, maximum=high)

    @classmethod
    def of(cls, values: Array, valid: Array | None = None, bounds: CoreBounds | None = None) -> "Histogram":
        """Count the pixels of an array of one or two dimensions.

        Args:
            values: The pixels. Those that count must be finite.
            valid: Which of them count; by default, all.
            bounds: The part of the array to count, as y0, y1, x0, x1; by default, all of it.
        """
        values, validity = np.atleast_2d(values, ALL_VALID if valid is None else valid)
        y0, y1, x0, x1 = bounds = bounds or (0, values.shape[0], 0, values.shape[1])
        core, size, integer = np.s_[y0:y1, x0:x1], (y1 - y0) * (x1 - x0), values.dtype.kind != "f"
        invalid = 0 if valid is None else size - int(np.count_nonzero(validity[core]))
        if invalid == size:
            return cls(integer=integer, invalid=size)
        if is_narrow(values.dtype):
            low, counts = _count_values(values, validity, bounds, size - invalid)
            return cls(counts, first=low, minimum=low, maximum=low + counts.size - 1, invalid=invalid)
        present = values[core].reshape(1, -1) if valid is None else values[core][validity[core]][None]
        low, high = present.min().item(), present.max().item()
        binning = Binning.covering(low, high, 0 if integer else FINEST_EXPONENT)
        counts = counting.count(binning.codes(present), ALL_VALID, (0, 1, 0, present.size), binning.size)
        return cls(counts, binning.first, binning.exponent, integer, minimum=low, maximum=high, invalid=invalid)

    @property
    def total(self) -> int:
        """The number of valid pixels."""
        return int(self.counts.sum())

    @property
    def binning(self) -> Binning | None:
        """The histogram's bins, or None if it is empty."""
        return Binning(self.first, self.exponent, self.counts.size) if self.counts.size else None

    @property
    def edges(self) -> Array:
        """The highest value that each bin can hold."""
        if self.integer and self.exponent == 0:
            return np.array(range(self.first, self.first + self.counts.size))
        return np.ldexp(np.arange(self.counts.size) + float(self.first), self.exponent)

    def __add__(self, other: "Histogram") -> "Histogram":
        """Return the histogram of the pixels of both, in wider bins if their joint range needs them."""
        if not isinstance(other, Histogram):
            return NotImplemented
        parts = [part for part in (self, other) if part.counts.size]
        integer, invalid = all(part.integer for part in parts or (self, other)), self.invalid + other.invalid
        if not parts:
            return Histogram(integer=integer, invalid=invalid)
        low, high = min(part.minimum for part in parts), max(part.maximum for part in parts)
        binning = Binning.covering(low, high, max(part.exponent for part in parts))
        counts = np.zeros(binning.size, np.int64)
        for part in parts:
            start, merged = part._coarsened(binning.exponent - part.exponent)
            counts[start - binning.first :][: merged.size] += merged
        return Histogram(counts, binning.first, binning.exponent, integer, minimum=low, maximum=high, invalid=invalid)

    def __radd__(self, other: int) -> "Histogram":
        """Lets `sum` start from 0."""
        return self if other == 0 else NotImplemented

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Histogram) and self._record() == other._record()

    def _coarsened(self, shift: int) -> tuple[int, Array]:
        """Return the first bin and the counts when bins are 2^shift times as wide."""
        first, counts = self.first, self.counts
        for _ in range(min(shift, 64)):  # by then only the bins 0 and 1 are left, which never merge
            lead = 1 - first % 2  # the halves of a bin are an odd one and the even one above
            halves = np.zeros((lead + counts.size + 1) // 2 * 2, np.int64)
            halves[lead : lead + counts.size] = counts
            first, counts = -(-first // 2), halves[::2] + halves[1::2]
        return first, counts

    def _record(self) -> dict[str, Any]:
        return {**vars(self), "counts": self.counts.tolist()}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the histogram to a local JSON file, replacing any that is there.

        Raises:
            RunError: If the file cannot be written.
        """
        try:
            Path(path).write_text(json.dumps({"tiledthresh": "histogram", "format": FORMAT, **self._record()}))
        except OSError as error:
            raise RunError(f"cannot write {path}: {cause(error)}") from error

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Histogram":
        """Return the histogram that `save` wrote to a file.

        Raises:
            InputError: If the file cannot be read, is no saved histogram, or is of a newer format.
        """
        try:
            record = json.loads(Path(path).read_bytes())
            if not isinstance(record, dict) or record.pop("tiledthresh", None) != "histogram":
                raise ValueError("it is not a saved histogram")
            if (found := record.pop("format")) != FORMAT:
                raise ValueError(f"it has format {found}, which needs a newer tiledthresh")
            loaded = cls(**{**record, "counts": np.array(record["counts"], np.int64)})
            size = Binning.covering(loaded.minimum, loaded.maximum, loaded.exponent).size
            if loaded.counts.size and (loaded.counts.shape != (size,) or (loaded.counts < 0).any()):
                raise ValueError("its counts do not match its range")
        except (OSError, ValueError, KeyError, TypeError, OverflowError) as error:
            raise InputError(f"cannot load {path}: {cause(error)}") from error
        return loaded


def _count_values(values: Array, validity: Array, bounds: CoreBounds, valid_count: int) -> tuple[int, Array]:
    """Count integers of up to 16 bits. Return the lowest, and the count of each value from it to the highest."""
    y0, y1, x0, x1 = bounds
    if (y1 - y0) * (x1 - x0) > _FEW:
        binning = Binning.of_type(values.dtype)
        counts = counting.count(binning.codes(values), validity, bounds, binning.size)
        occupied = counts > 0
        start, stop = int(occupied.argmax()), binning.size - int(occupied[::-1].argmax())
        return binning.first + start, counts[start:stop].copy()
    low, high = counting.value_range(values, validity, bounds)
    if low == high:
        return low, np.array([valid_count], np.int64)
    counts = np.zeros(high - low + 1, np.int64)
    counting.count_few(values, validity, bounds, low, counts)
    return low, counts
