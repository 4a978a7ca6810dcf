"""Opens the channels of `--intensity` on the mask's grid, and reads them under each block."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from dask.optimization import cull

from tiledthresh.block import Block, Plane, Region
from tiledthresh.components.facts import ComponentFacts
from tiledthresh.components.in_block import Components
from tiledthresh.engine.sweep import Engine
from tiledthresh.errors import InputError
from tiledthresh.graph.fitting import fitted
from tiledthresh.options import Reading, is_path
from tiledthresh.prepare.align.grids import grid_text
from tiledthresh.prepare.onto_frame import on_frame
from tiledthresh.prepare.opening import open_image
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.read.finding.sources import address_in
from tiledthresh.source import Given, Source
from tiledthresh.storage import locate
from tiledthresh.tables.mask import Mask, Provenance
from tiledthresh.tables.objects.intensity_sums import ChannelSums

_WHICH_IMAGE = ("series", "array", "axes")  # the options that say which image of a file was thresholded


@dataclass(frozen=True, eq=False)
class IntensityBlock:
    """The part of one channel that lies under one block of the mask."""

    source: Source
    region: Region
    given: Given
    sums: ChannelSums

    def facts(self, found: Components, block: Block) -> ComponentFacts:
        """Read the pixels, and return the facts of each component."""
        stored, valid = self.source.read(block.planes, self.region, self.given)
        values = stored.astype(np.float64)
        if valid is not None:
            values[~valid] = np.nan
        return self.sums.facts(values, found)


class Intensity(NamedTuple):
    """One channel of the intensity image, on the mask's grid. Under a mask of several channels it has as many."""

    image: ImageRecord
    sums: ChannelSums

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
        return IntensityBlock(self.image.source, core, given, self.sums)


def open_intensity(source: object, channels: Sequence[str | int], mask: Mask) -> list[Intensity]:
    """Open each of these channels of an image, or else its default one, on the mask's grid.

    Of the file that the mask was made from, the same image is taken, and by default the same channel.
    """
    record = mask.provenance or {}
    recorded = record["options"] if _is_source_of(record, source) else {}
    reading = Reading(**{name: recorded[name] for name in _WHICH_IMAGE if recorded.get(name) is not None})
    if recorded:
        source = _image_within(source, record)
    if channels:
        images = [image for each in channels for image in _named(source, replace(reading, channel=each), mask)]
    else:
        images = [_default_channel(source, reading, recorded, mask)]
    suffixes = _suffixes(images) if len(images) > 1 else [""]
    return [Intensity(_on_mask(image, mask), ChannelSums(end)) for image, end in zip(images, suffixes, strict=True)]


def _named(source: object, reading: Reading, mask: Mask) -> list[ImageRecord]:
    """Open the channel that `reading` names. Under a mask of one channel, "all" gives an image for each band."""
    image = open_image(source, reading)
    if len(image.channels) == 1 or mask.image.grid.shape[1] > 1:
        return [image]
    return [open_image(source, replace(reading, channel=each.bands[0])) for each in image.origin.channels]


def _default_channel(source: object, reading: Reading, recorded: Provenance, mask: Mask) -> ImageRecord:
    """Open the image as it is or, if it has more channels than the mask, the one that the mask was made from."""
    image = open_image(source, reading)
    needs_other_files = recorded.get("stack") or recorded.get("inputs")
    if image.grid.shape[1] == mask.image.grid.shape[1] or recorded.get("channel") is None or needs_other_files:
        return image
    return open_image(source, replace(reading, channel=recorded["channel"]))


def _on_mask(image: ImageRecord, mask: Mask) -> ImageRecord:
    """Return the image on the mask's grid, read from the level that suits the mask."""
    frame = mask.image.origin.frame
    if (level := _level_for(mask, image)) is not None:
        image = open_image(image, Reading(level=level))
    if image.grid.shape[1] != frame.grid.shape[1]:
        advice = "; choose one with --intensity-channel, or all" if frame.grid.shape[1] == 1 else ""
        raise InputError(
            f"--intensity must have the mask's channels: {image.name} is {grid_text(image.grid)}, but "
            f"{mask.image.name} is {grid_text(frame.grid)}{advice}"
        )
    return on_frame(image, frame, "--intensity")


def _level_for(mask: Mask, image: ImageRecord) -> int | None:
    """Return the image's level that has the mask's size, or that the mask was made at. None keeps the open one."""
    frame, levels = mask.image.origin.frame, image.origin.datasets[0].levels
    if image.grid.whole != frame.grid.whole and frame.grid.whole.shape in levels:
        return levels.index(frame.grid.whole.shape)
    made_at: int = (mask.provenance or {}).get("options", {}).get("level", 0)
    has_the_sources_size = tuple(frame.on_source.shape) == image.grid.whole.shape
    return made_at if has_the_sources_size and 0 < made_at < len(levels) else None


def _suffixes(images: Sequence[ImageRecord]) -> list[str]:
    """Return the ending of each channel's columns: its name, with a number after it if that name is taken."""
    taken = {"x", "y", "z"}  # by min_x and the like. A GeoPackage's fields must differ in more than case
    suffixes = []
    for image in images:
        printable = "".join(letter if letter.isprintable() else " " for letter in image.channels[0])
        name = own = printable.strip() or str(image.origin.reading.channel)
        number = 1
        while name.lower() in taken:
            number += 1
            name = f"{own}_{number}"
        taken.add(name.lower())
        suffixes.append(f"_{name}")
    return suffixes


def _image_within(source: object, record: Provenance) -> object:
    """Return the image in a Zarr folder that a mask was made from, such as a plate's field. Else return the source."""
    if not is_path(source) or any(record["options"].get(name) is not None for name in ("series", "array")):
        return source
    store = locate(source)
    inside = f"/{record['source']}".replace("\\", "/").partition(f"/{store.name}/")[2]
    is_zarr = any((store / name).is_file() for name in (".zgroup", "zarr.json")) if inside else False
    return address_in(os.fspath(source), inside) if is_zarr and (store / inside).exists() else source


def _is_source_of(record: Provenance, source: object) -> bool:
    """Whether a file has the name of the one that a mask was made from. Either may have been moved since."""
    recorded = str(record.get("source", "")).replace("\\", "/")
    return is_path(source) and f"/{locate(source).name}/" in f"/{recorded}/"
