"""Joining the bands of a source, and of the files in `--stack`, on the finest grid that the channel uses."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from tiledthresh.options import Reading
from tiledthresh.prepare.align.frame import Frame, Level0
from tiledthresh.prepare.align.placement import Scaled, find_placement
from tiledthresh.prepare.align.rasters import align
from tiledthresh.prepare.bands.bands import BandNames, Bands, Stack
from tiledthresh.prepare.bands.damage import skipping_damage
from tiledthresh.prepare.bands.scaling import rescaled
from tiledthresh.read.dataset import BandFile, Dataset


class Layer(NamedTuple):
    """An opened file, the number of its first band among all the bands, and which of its own the channel uses."""

    dataset: Dataset
    first: int
    used: tuple[int, ...]


def names_of(datasets: Sequence[Dataset]) -> BandNames:
    """Return the band names of several files in turn, opening no part. A file's only band is named after the file."""
    each = [_own_names(dataset) for dataset in datasets]
    if len(each) == 1:
        return each[0]
    names: list[str] = []
    shown: list[int] = []
    aliases: dict[str, int] = {}
    for dataset, own in zip(datasets, each, strict=True):
        shown += [len(names) + band for band in own.shown]
        aliases = {alias: len(names) + band for alias, band in own.aliases.items()} | aliases
        names += [dataset.files[0].name.rsplit(".", 1)[0]] if own.names == ("",) and dataset.files else own.names
    return BandNames(tuple(names), tuple(shown), False, _widest(each), aliases)


def _own_names(dataset: Dataset) -> BandNames:
    if not dataset.parts:
        return Bands.of(dataset, None)
    parts = list(enumerate(dataset.parts))
    aliases = {alias.casefold(): band for band, part in reversed(parts) for alias in part.names[1:]}
    return BandNames(tuple(part.names[0] for _, part in parts), tuple(range(len(parts))), False, (0, 1), aliases)


def _widest(bands: Sequence[BandNames]) -> tuple[float, float]:
    return min(each.limits[0] for each in bands), max(each.limits[1] for each in bands)


def _spans(datasets: Sequence[Dataset], used: Collection[int]) -> Iterator[Layer]:
    first = 0
    for dataset in datasets:
        count = len(_own_names(dataset).names)
        yield Layer(dataset, first, tuple(band for band in range(count) if first + band in used))
        first += count


def with_used_parts(datasets: Sequence[Dataset], used: Collection[int]) -> list[Dataset]:
    """For products with a file for each band, open the files that are used. Other datasets stay as they are."""
    return [
        _described(each.dataset, each.used) if each.dataset.parts else each.dataset for each in _spans(datasets, used)
    ]


def _described(whole: Dataset, used: Sequence[int]) -> Dataset:
    """Return a product with the grid and levels of the finest band that is used, or of its first if none is."""
    opened = {band: whole.parts[band].open() for band in used or (0,)}
    finest = _finest(list(opened.values()))
    parts = [
        BandFile(part.names, partial(replace, opened[band])) if band in opened else part
        for band, part in enumerate(whole.parts)
    ]
    notes = [f"{each.name}: {note}" for each in opened.values() for note in each.warnings]
    return replace(
        whole,
        raster=finest.raster,
        grid=finest.grid,
        model=finest.model,
        nodata=finest.nodata,
        levels=finest.levels[: min(len(each.levels) for each in opened.values())],
        downsamples=finest.downsamples,
        parts=tuple(parts),
        warnings=tuple(dict.fromkeys([*whole.warnings, *notes])),
        files=tuple(dict.fromkeys([*whole.files, *(file for each in opened.values() for file in each.files)])),
    )


def layers_of(datasets: Sequence[Dataset], used: Collection[int]) -> list[Layer]:
    """Return every plain file, and the parts of products that are used. A band that is used is never taken as alpha."""
    layers: list[Layer] = []
    for layer in _spans(datasets, used):
        dataset = layer.dataset
        if dataset.parts:
            layers += [Layer(dataset.parts[band].open(), layer.first + band, (0,)) for band in layer.used]
        elif dataset.alpha in layer.used and not (dataset.model and dataset.model.names()):
            layers.append(layer._replace(dataset=replace(dataset, alpha=None)))
        else:
            layers.append(layer)
    return layers


def _finest(datasets: Sequence[Dataset]) -> Dataset:
    return max(datasets, key=lambda each: each.grid.whole.area)


def finest_frame(main: Dataset, layers: Sequence[Layer], reading: Reading) -> Frame:
    """Return the frame of the finest used layer that shows just what the source does, or else the source's own."""
    frame = Frame.of(main, reading.level)
    alike = [layer.dataset for layer in layers if layer.used and _has_same_extent(layer.dataset, frame)]
    grid = _finest(alike).grid if alike else main.grid
    if grid.whole == main.grid.whole:
        return frame
    if reading.pixel_size:
        grid = replace(grid, pixel_size=main.grid.resized(*grid.whole.shape).pixel_size)
    ratios = np.divide(main.grid.whole.shape, grid.whole.shape).tolist()
    return replace(frame, grid=grid, in_file=frame.in_file.then(Level0(main.grid.whole.shape, ratios)))


def _has_same_extent(dataset: Dataset, frame: Frame) -> bool:
    """Whether a file has the frame's planes, and its extent to within a pixel of the coarser of the two."""
    if dataset.grid == frame.grid:
        return True
    placed = find_placement(Frame.of(dataset), frame)
    if not (placed and isinstance(placed.placement, Scaled)) or dataset.grid.shape[0:3:2] != frame.grid.shape[0:3:2]:
        return False
    axes = zip(
        (placed.placement.down, placed.placement.across), frame.grid.whole.shape, dataset.grid.whole.shape, strict=True
    )
    return all(abs(axis.start) < 0.01 and abs(axis.step * side - own) < max(axis.step, 1) for axis, side, own in axes)


def stacked(
    layers: Sequence[Layer], names: BandNames, frame: Frame, reading: Reading, calibrated: bool
) -> tuple[Bands, list[str]]:
    """Return the layers' bands on the frame, and warnings about their alignment. An unused file is not aligned."""
    found: dict[int, Bands] = {}
    warnings: list[str] = []
    for dataset, first, used in sorted(layers, key=lambda layer: -layer.dataset.grid.whole.area):
        colour = dataset.rgb and reading.channel != "all"
        own = Bands.of(skipping_damage(dataset, colour) if reading.skip_damaged else dataset, reading.nodata)
        own = rescaled(own, dataset, reading, calibrated and bool(used))
        if dataset.grid == frame.grid:
            found[first] = own
        elif used:
            aligned = align(own.raster, Frame.of(dataset), frame, "a file to stack")
            found[first] = replace(own, raster=aligned.raster)
            warnings += aligned.warnings
        elif dataset.grid.shape[3:] == frame.grid.shape[3:] and _has_same_extent(dataset, frame):
            found[first] = own  # it is never read, but its type and range count towards those of all the bands
    rasters = {first: own.raster for first, own in found.items()}
    raster = (
        rasters[0] if 0 in rasters and rasters[0].shape[1] == len(names.names) else Stack(rasters, len(names.names))
    )
    limits = _widest(list(found.values()))
    return Bands(names.names, names.shown, names.rgb, limits, names.aliases, raster.dtype, raster=raster), warnings
