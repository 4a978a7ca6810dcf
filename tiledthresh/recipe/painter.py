"""The painter turns a block of pixels into a block of the result, using all that earlier passes have decided."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tiledthresh.block import NODATA, Array, Block, Filter, Plane, Region, as_rows, filtered
from tiledthresh.components.hysteresis import HysteresisFilter
from tiledthresh.components.size_filter import SizeFilter
from tiledthresh.errors import InputError
from tiledthresh.kernels import masks
from tiledthresh.methods.rules import Rule
from tiledthresh.prepare.record import ImageRecord


def output_type(image: ImageRecord, values: str) -> tuple[np.dtype[Any], float | None]:
    """Return the result's dtype and its no-data value.

    A result with the source's own values has no integer to spare for no-data, so it becomes floats with NaN.
    """
    if values == "mask":
        return np.dtype(np.uint8), NODATA
    if values == "semi" and image.dtype.kind != "f" and not image.source.storage.may_be_invalid:
        return image.dtype, None
    return np.result_type(image.dtype, np.float32), math.nan


@dataclass(frozen=True, eq=False)
class Painter:
    """Applies the filters, the method's rule, hysteresis and the cleaners, and then makes the values to store."""

    rule: Rule
    values: str  # a choice of --values
    dtype: np.dtype[Any]
    zoom: int = 1
    filters: tuple[Filter, ...] = ()
    halo: int = 0  # how far the rule looks around a pixel
    loose: Rule | None = None  # with hysteresis: how far objects may grow from what `rule` finds
    grower: HysteresisFilter | None = None
    cleaners: tuple[SizeFilter, ...] = ()
    means: Array | None = None  # for --values means: the value to store for each label

    def within(self, planes: Sequence[Plane], region: Region) -> "Painter":
        """Return the painter with only what this part of the image needs, so that less is sent to a worker."""
        cleaners = tuple(each.within(planes, region) for each in self.cleaners)
        grower = self.grower.within(planes, region) if self.grower else None
        return replace(self, rule=self.rule.within(planes, region), grower=grower, cleaners=cleaners)

    def prepared(self, block: Block) -> Block:
        """Return the block after the painter's own filters, ready for the rules."""
        return filtered(block, self.filters, self.halo)

    def labels(self, block: Block) -> Array:
        """Return the cleaned mask of the block's core, on the axes plane, y, x."""
        block = self.prepared(block)
        if self.grower:
            labels, seeds = self.loose_and_seeds(block)
            self.grower(labels, seeds, block)
        else:
            labels = self._by(self.rule, block)
        for cleaner in self.cleaners:
            cleaner(labels, block)
        return labels

    def final_labels(self, block: Block) -> Array:
        """Return `labels` with the pixels that only fail `--where`, which the block has `beside` it, as background."""
        labels = self.labels(block)
        if block.beside is not None:
            failing = block.beside.view(bool)
            labels[failing.repeat(self.zoom, 1).repeat(self.zoom, 2) if self.zoom > 1 else failing] = 0
        return labels

    def loose_and_seeds(self, prepared: Block) -> tuple[Array, Array]:
        """Return the masks of the looser and of the strict rule, for hysteresis."""
        assert self.loose
        return self._by(self.loose, prepared), self._by(self.rule, prepared)

    def _by(self, rule: Rule, block: Block) -> Array:
        """Apply a rule, and mark the invalid pixels as no-data."""
        labels = rule.over(block)
        if block.valid is not None:
            valid = block.valid[:, *block.core.within(block.region)]
            if self.zoom > 1:
                valid = valid.repeat(self.zoom, 1).repeat(self.zoom, 2)
            masks.mark_invalid(as_rows(labels), as_rows(np.ascontiguousarray(valid)))
        return labels

    def output(self, labels: Array, block: Block) -> Array:
        """Return what is stored for a block with these labels, as `--values` asks."""
        if self.values == "mask":
            return labels
        if self.means is not None:
            return self.means.take(labels)
        out = np.where(labels == 0, 0, block.trimmed().values).astype(self.dtype, copy=False)
        if block.valid is not None and not block.valid.all():
            if self.dtype.kind != "f":
                raise InputError("the Dask array has masked pixels, but its meta is not a masked array")
            out[labels == NODATA] = np.nan
        return out

    def __call__(self, block: Block) -> Array:
        return self.output(self.final_labels(block), block)
