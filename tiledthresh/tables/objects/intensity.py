"""Measures another image under each object, for `--intensity`.

A sum of floats depends on their order, and so would depend on the blocks. To avoid that, each value is cut into digits
at fixed binary places, and each place is summed in integers. An object keeps the places from that of its largest value
down, which is at least 96 bits.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from dask.optimization import cull

from tiledthresh.block import Array, Block, Plane, Region, as_rows
from tiledthresh.components.facts import Columns, ComponentFacts
from tiledthresh.components.in_block import Components
from tiledthresh.engine.sweep import Engine
from tiledthresh.errors import InputError
from tiledthresh.graph.fitting import fitted
from tiledthresh.kernels import objects as kernels
from tiledthresh.kernels.objects import BITS, DIGITS, LOWEST
from tiledthresh.options import Reading, is_path
from tiledthresh.prepare.align.grids import grid_text
from tiledthresh.prepare.onto_frame import on_frame
from tiledthresh.prepare.opening import open_image
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.source import Given, Source
from tiledthresh.storage import locate
from tiledthresh.tables.mask import Mask, Provenance

_WHICH_IMAGE = ("series", "array", "axes")  # the options that say which image of a file was thresholded
_DIGITS = [f"digit_{place}" for place in range(DIGITS)]


@dataclass(frozen=True, eq=False)
class IntensityBlock:
    """The part of the intensity image that lies under one block of the mask."""

    source: Source
    region: Region
    given: Given

    def facts(self, found: Components, block: Block) -> ComponentFacts:
        """Read the pixels, and return each component's valid count, digit sums, minimum and maximum."""
        stored, valid = self.source.read(block.planes, self.region, self.given)
        values = stored.astype(np.float64)
        if valid is not None:
            values[~valid] = np.nan
        runs = as_rows(values), found.runs.firsts, found.runs.spans, found.owners
        low, high, count = np.full(found.count, np.inf), np.full(found.count, -np.inf), np.zeros(found.count, np.int64)
        kernels.add_ranges(*runs, low, high, count)
        sums = np.zeros((found.count, DIGITS), np.int64)
        kernels.add_digits(*runs, np.ldexp(1.0, -BITS * _places(low, high)), sums)
        return ComponentFacts({"valid": count, **dict(zip(_DIGITS, sums.T, strict=True))}, {"min": low}, {"max": high})


class Intensity(NamedTuple):
    """The intensity image, on the mask's grid."""

    image: ImageRecord

    @property
    def work(self) -> float:
        """The bytes that measuring takes for each pixel of a block."""
        return 10 + self.image.dtype.itemsize

    def prepare(self, engine: Engine) -> "Intensity":
        """Return a copy that tasks can read block by block, with its channel fitted if that is needed."""
        image, notes = fitted(self.image, engine.workers.compute)
        engine.warnings.extend(notes)
        return self._replace(image=engine.in_blocks(image))

    def under(self, engine: Engine, planes: Sequence[Plane], core: Region) -> IntensityBlock:
        """Return the part of the image under a block of the mask."""
        dependencies = self.image.source.dependencies(planes, core)
        given = {key: engine.workers.compute(cull(graph, [key])[0], key) for key, graph in dependencies.items()}
        return IntensityBlock(self.image.source, core, given)


def open_intensity(source: object, channel: str | int | None, mask: Mask) -> Intensity:
    """Open the image and put it on the mask's grid. If the mask was made at one of its levels, that level is read.

    Of the file that the mask was made from, the same image is taken, and by default the same channel.
    """
    frame, record = mask.image.origin.frame, mask.provenance or {}
    recorded = record["options"] if _is_source_of(record, source) else {}
    reading = Reading(
        channel=channel, **{name: recorded[name] for name in _WHICH_IMAGE if recorded.get(name) is not None}
    )
    image = open_image(source, reading)
    needs_a_channel = channel is None and image.grid.shape[1] != frame.grid.shape[1]
    if (
        needs_a_channel
        and recorded.get("channel") is not None
        and not (recorded.get("stack") or recorded.get("inputs"))
    ):
        reading = replace(reading, channel=recorded["channel"])
        image = open_image(source, reading)
    levels = image.origin.datasets[0].levels
    if image.grid.whole != frame.grid.whole and frame.grid.whole.shape in levels:
        image = open_image(source, replace(reading, level=levels.index(frame.grid.whole.shape)))
    elif tuple(frame.on_source.shape) == image.grid.whole.shape and 0 < record.get("options", {}).get("level", 0) < len(
        levels
    ):
        image = open_image(source, replace(reading, level=record["options"]["level"]))
    if image.grid.shape[1] != frame.grid.shape[1]:
        advice = "; choose one with --intensity-channel" if frame.grid.shape[1] == 1 else ""
        raise InputError(
            f"--intensity must have the mask's channels: {image.name} is {grid_text(image.grid)}, but "
            f"{mask.image.name} is {grid_text(frame.grid)}{advice}"
        )
    return Intensity(on_frame(image, frame, "--intensity"))


def _is_source_of(record: Provenance, source: object) -> bool:
    """Whether a file has the name of the one that a mask was made from. Either may have been moved since."""
    recorded = str(record.get("source", "")).replace("\\", "/")
    return is_path(source) and f"/{locate(source).name}/" in f"/{recorded}/"


def align_digits(facts: ComponentFacts, owners: Array, count: int) -> ComponentFacts:
    """Return the facts of pieces with their digits moved to the places of their objects, ready to be added."""
    own, whole = _places(facts.minima["min"], facts.maxima["max"]), np.full(count, LOWEST)
    np.maximum.at(whole, owners, own)
    shifts, digits, rows = whole[owners] - own, np.array([facts.sums[name] for name in _DIGITS]), np.arange(own.size)
    moved = {
        name: np.where(shifts <= place, digits[np.maximum(place - shifts, 0), rows], 0)
        for place, name in enumerate(_DIGITS)
    }
    return replace(facts, sums=facts.sums | moved)


def mean_and_range(facts: ComponentFacts) -> Columns:
    """Return the columns mean, min and max. They are NaN for an object that has no valid pixel."""
    low, high, count = facts.minima["min"], facts.maxima["max"], facts.sums["valid"]
    total = np.zeros(count.size)
    for name in reversed(_DIGITS):
        total = total / 2**BITS + facts.sums[name]
    mean = np.ldexp(total / np.maximum(count, 1), BITS * _places(low, high))
    return {name: np.where(count > 0, each, np.nan) for name, each in {"mean": mean, "min": low, "max": high}.items()}


def _places(low: Array, high: Array) -> Array:
    """Return the place of the leading digit of the largest magnitude in each range."""
    largest = np.where(low <= high, np.maximum(abs(low), abs(high)), 0)
    places = np.maximum((np.frexp(largest)[1].astype(np.int64) - 1) // BITS, LOWEST)
    return np.where(largest > 0, places, LOWEST)
