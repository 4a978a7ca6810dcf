"""A scene: a source and the files of `--stack`, as named bands on one grid."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, replace

from tiledthresh.errors import InputError
from tiledthresh.options import Reading
from tiledthresh.prepare.align.frame import Frame
from tiledthresh.prepare.bands.bands import BandNames, Bands
from tiledthresh.prepare.bands.levels import open_level
from tiledthresh.prepare.bands.scaling import scale_warnings
from tiledthresh.prepare.bands.stacking import Layer, finest_frame, layers_of, names_of, stacked, with_used_parts
from tiledthresh.read import open_dataset
from tiledthresh.read.dataset import Dataset

# Picks the bands that will be read, given the names of the bands and the name of the source.
UsedBands = Callable[[BandNames, str], Collection[int]]


@dataclass(frozen=True, eq=False)
class Scene:
    reading: Reading  # with `--resolution` turned into a level
    datasets: tuple[Dataset, ...]  # the source, then those stacked on it
    frame: Frame
    names: BandNames
    layers: tuple[Layer, ...]

    def bands(self, calibrated: bool) -> tuple[Bands, list[str]]:
        """Return the used bands on the scene's grid, and warnings about their units and their alignment.

        If they are to be `calibrated`, the scale and offset that each file declares are applied.
        """
        bands, warnings = stacked(self.layers, self.names, self.frame, self.reading, calibrated)
        used = [layer.dataset for layer in self.layers if layer.used]
        return bands, [*warnings, *scale_warnings(used, self.reading, calibrated)]


def open_scene(open_source: Callable[[Reading], Dataset], reading: Reading, used_bands: UsedBands) -> Scene:
    """Open the files that hold the bands which `used_bands` picks. Of a product, no other band's file is opened."""

    def open_main(reading: Reading) -> Dataset:
        main = open_source(reading)
        if not main.parts:
            return main
        # A product's grid and levels are those of the finest band that is used.
        return with_used_parts([main], used_bands(names_of([main, *_open_stack(reading)]), main.name))[0]

    main, reading = open_level(open_main, reading)
    datasets = [main, *_open_stack(reading)]
    names = names_of(datasets)
    used = used_bands(names, main.name) or {0}
    datasets[1:] = with_used_parts(datasets, used)[1:]
    layers = layers_of(datasets, used)
    if not main.parts:
        datasets[0] = layers[0].dataset
    return Scene(reading, tuple(datasets), finest_frame(main, layers, reading), names, tuple(layers))


def _open_stack(reading: Reading) -> list[Dataset]:
    return [open_at_level(each, Reading(keep_clouds=reading.keep_clouds), reading.level) for each in reading.stack]


def open_at_level(source: object, reading: Reading, level: int) -> Dataset:
    """Open a pyramid level of a file, or its full resolution if it has no such level."""
    if level:
        with suppress(InputError):
            return open_dataset(source, replace(reading, level=level))
    return open_dataset(source, reading)
