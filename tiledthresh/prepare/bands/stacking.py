"""Joining the bands of a source, and of the files in `--stack`, on the finest grid that the channel uses."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from tiledthresh.errors import InputError
from tiledthresh.grid import Grid
from tiledthresh.options import Reading
from tiledthresh.prepare.align.grids import grid_text
from tiledthresh.prepare.align.nesting import SLACK, nested_sides, same_place, stretched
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


def finest_grid(main: Dataset, layers: Sequence[Layer], reading: Reading) -> Grid:
    """Check that all layers show the same ground, and return the grid of the finest one that is used."""
    finest = _finest([layer.dataset for layer in layers])
    for layer in layers:
        _sides(layer.dataset, finest, reading.level)
    grid = _finest([layer.dataset for layer in layers if layer.used]).grid
    if grid.whole == main.grid.whole:
        return main.grid
    return replace(grid, pixel_size=main.grid.resized(*grid.whole.shape).pixel_size) if reading.pixel_size else grid


def _sides(coarse: Dataset, fine: Dataset, level: int) -> tuple[int, int]:
    """The size of one in the other's pixels. A level's sides are rounded, so there the same extent is enough."""
    own, grid = coarse.grid, fine.grid
    sides = nested_sides(own, grid)
    if sides is None and level and own.georeference and grid.georeference and same_place(own, grid, SLACK):
        sides = grid.whole.shape
    if sides is None or any(own.shape[axis] != grid.shape[axis] for axis in (0, 2)):
        raise InputError(
            f"cannot stack bands on different grids: {fine.name} is {grid_text(grid)}, but {coarse.name} is "
            f"{grid_text(own)}; resample one onto the other first"
        )
    return sides


def stacked(layers: Sequence[Layer], names: BandNames, reading: Reading, physical: bool) -> Bands:
    """Return all the bands on the finest grid in use. Those of an unused file on another grid cannot be read."""
    finest = _finest([layer.dataset for layer in layers if layer.used])
    found: dict[int, Bands] = {}
    for dataset, first, used in sorted(layers, key=lambda layer: -layer.dataset.grid.whole.area):
        if used or dataset.grid.whole == finest.grid.whole:
            colour = dataset.rgb and reading.channel != "all"
            own = Bands.of(skipping_damage(dataset, colour) if reading.skip_damaged else dataset, reading.nodata)
            own = rescaled(own, dataset, reading, physical and bool(used))
            found[first] = replace(own, raster=stretched(own.raster, _sides(dataset, finest, reading.level)))
    rasters = {first: own.raster for first, own in found.items()}
    raster = next(iter(rasters.values()))
    if raster.shape[1] != len(names.names):
        nested = len({layer.dataset.grid.whole for layer in layers if layer.used}) > 1
        raster = Stack(rasters, len(names.names), nested)
    return Bands(
        names.names, names.shown, names.rgb, _widest(list(found.values())), names.aliases, raster.dtype, raster=raster
    )
