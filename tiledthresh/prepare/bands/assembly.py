"""A source's files, its stack and their quality layers, put together as bands and the channels made of them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from tiledthresh.errors import UsageError
from tiledthresh.grid import Grid
from tiledthresh.options import Reading
from tiledthresh.prepare.align.exclusion import excluding
from tiledthresh.prepare.align.masks import mask_dataset
from tiledthresh.prepare.bands.bands import BandNames, Bands
from tiledthresh.prepare.bands.scaling import scale_notes
from tiledthresh.prepare.bands.stacking import finest_grid, layers_of, names_of, stacked, with_used_parts
from tiledthresh.prepare.channels.channel_spec import choose
from tiledthresh.prepare.channels.formulas import Channel, Decibels, Difference
from tiledthresh.prepare.channels.radar import in_decibels
from tiledthresh.read import open_dataset
from tiledthresh.read.dataset import Dataset, Exclusion
from tiledthresh.read.rasters.raster import Raster


class Assembly(NamedTuple):
    datasets: tuple[Dataset, ...]  # the source, those stacked on it, and the quality layers
    bands: Bands
    channels: tuple[Channel, ...]
    grid: Grid
    notes: tuple[str, ...] = ()
    clear: Raster | None = None  # 1 where the source's own quality layer lets a pixel be used


def open_main(source: object, reading: Reading) -> Dataset:
    """The source itself. The grid and levels of one that has parts depend on the channel."""
    main = open_dataset(source, reading)
    if not main.parts:
        return main
    datasets = [main, *_open_stack(reading)]
    return with_used_parts([main], _used(_channels(names_of(datasets), reading, main.name)))[0]


def assemble(main: Dataset, reading: Reading) -> Assembly:
    datasets = [main, *_open_stack(reading)]
    names = names_of(datasets)
    channels = _channels(names, reading, main.name)
    used, physical = _used(channels), isinstance(channels[0], Difference | Decibels)
    datasets[1:] = with_used_parts(datasets, used)[1:]
    layers = layers_of(datasets, used)
    grid = finest_grid(main, layers, reading)
    bands = stacked(layers, names, reading, physical)
    if not main.parts:
        datasets[0] = layers[0].dataset
    clear = None
    for rule in _exclusions(datasets, reading):
        datasets.append(quality := rule.open())
        screened = excluding(bands.raster, grid, quality, rule, reading)
        bands = replace(bands, raster=screened)
        if rule is main.exclusion:
            clear = screened.kept
    notes = scale_notes([layer.dataset for layer in layers if layer.used], reading, physical)
    channels = _channels(bands, reading, main.name)  # a stain's white is known only now
    return Assembly(tuple(datasets), bands, channels, grid, tuple(notes), clear)


def _open_stack(reading: Reading) -> list[Dataset]:
    return [open_dataset(each, Reading(level=reading.level, keep_clouds=reading.keep_clouds)) for each in reading.stack]


def _channels(names: BandNames, reading: Reading, source: str) -> tuple[Channel, ...]:
    return in_decibels(choose(reading.channel, names, source), reading.backscatter, source)


def _used(channels: Sequence[Channel]) -> set[int]:
    return {band for channel in channels for band in channel.bands}


def _exclusions(datasets: Sequence[Dataset], reading: Reading) -> list[Exclusion]:
    rules = [each.exclusion for each in datasets if each.exclusion]
    values, bits = reading.exclude_values or (), reading.exclude_bits or ()
    if reading.exclude is not None:
        rules.append(Exclusion(partial(mask_dataset, reading.exclude), values, bits))
    elif values or bits:
        raise UsageError(f"--exclude-{'values' if values else 'bits'} needs --exclude FILE")
    return rules
