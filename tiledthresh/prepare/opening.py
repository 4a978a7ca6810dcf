"""Opening an image: from a source and the reading options to the planes that a method sees. No pixel is read.

Each step takes a `Draft` and returns it with more filled in.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from tiledthresh.errors import UsageError
from tiledthresh.grid import AXES, Grid
from tiledthresh.options import Reading, changed
from tiledthresh.prepare.bands.bands import BandNames, Bands
from tiledthresh.prepare.bands.damage import skipping_damage
from tiledthresh.prepare.bands.levels import open_level
from tiledthresh.prepare.bands.scaling import is_scale_given, scale_warnings
from tiledthresh.prepare.bands.stacking import finest_grid, layers_of, names_of, stacked, with_used_parts
from tiledthresh.prepare.channels.channel_spec import choose
from tiledthresh.prepare.channels.formulas import Channel
from tiledthresh.prepare.channels.names import NamedImage, Names
from tiledthresh.prepare.channels.planes import Planes
from tiledthresh.prepare.channels.radar import in_decibels
from tiledthresh.prepare.channels.sample import Sampler
from tiledthresh.prepare.record import ImageRecord, Origin
from tiledthresh.prepare.regions.exclusion import excluding
from tiledthresh.prepare.regions.masks import Restricted, classes, mask_dataset
from tiledthresh.prepare.regions.roi import Roi, open_roi
from tiledthresh.prepare.worker_check import Confirmed, Identity
from tiledthresh.read import open_dataset
from tiledthresh.read.dataset import Dataset, Exclusion
from tiledthresh.read.rasters.colour import Inverted
from tiledthresh.read.rasters.placed import Cropped
from tiledthresh.read.rasters.raster import Raster
from tiledthresh.source import Source


@dataclass(frozen=True)
class Draft:
    """An image while it is being opened."""

    source: object
    reading: Reading
    datasets: tuple[Dataset, ...]  # the source first, then every other file that has been opened for it
    grid: Grid
    bands: Bands
    channels: tuple[Channel, ...]
    warnings: tuple[str, ...] = ()
    clear: Raster | None = None  # 1 where a satellite product's own quality layer lets a pixel be used
    roi: Roi | None = None

    @property
    def main(self) -> Dataset:
        return self.datasets[0]


def open_image(source: object, reading: Reading, labels: bool = False, uninverted: bool = False) -> ImageRecord:
    """Open a path, a URL or an array. An image that is already open is opened again only if the options change it.

    With `labels`, the source is a mask, whose values are classes. With `uninverted`, a TIFF in which 0 is white gives
    its values as they are stored.
    """
    if isinstance(source, ImageRecord):
        return _reopen(source, reading)
    main, reading = open_level(partial(_open_main, source), reading)
    if uninverted and isinstance(main.model, Inverted):
        main = replace(main, model=None)
    draft = _open_classes(source, main, reading) if labels else _apply_exclusions(_open_bands(source, main, reading))
    draft = _add_channel_axis(draft)
    draft = _restrict_to_roi(draft)
    return _finish(draft)


def _reopen(image: ImageRecord, reading: Reading) -> ImageRecord:
    own = image.origin.reading
    changes = {name: value for name, value in changed(reading).items() if value is not getattr(own, name)}
    return open_image(image.origin.source, replace(own, **changes)) if changes else image


def _open_main(source: object, reading: Reading) -> Dataset:
    """Open the source itself. A product with a file for each band takes its grid from the bands that are used."""
    main = open_dataset(source, reading)
    if not main.parts:
        return main
    channels = _channels(names_of([main, *_open_stack(reading)]), reading, main.name)
    return with_used_parts([main], _bands_of(channels))[0]


def _open_bands(source: object, main: Dataset, reading: Reading) -> Draft:
    """Put the bands of the source and of `--stack` on one grid, calibrate them, and choose the channels."""
    datasets = [main, *_open_stack(reading)]
    names = names_of(datasets)
    channels = _channels(names, reading, main.name)
    used, physical = _bands_of(channels), channels[0].needs_calibration
    datasets[1:] = with_used_parts(datasets, used)[1:]
    layers = layers_of(datasets, used)
    grid = finest_grid(main, layers, reading)
    bands = stacked(layers, names, reading, physical)
    if not main.parts:
        datasets[0] = layers[0].dataset
    return Draft(
        source=source,
        reading=reading,
        datasets=tuple(datasets),
        grid=grid,
        bands=bands,
        channels=_channels(bands, reading, main.name),  # chosen again, since a stain needs the calibrated white
        warnings=tuple(scale_warnings([layer.dataset for layer in layers if layer.used], reading, physical)),
    )


def _open_classes(source: object, main: Dataset, reading: Reading) -> Draft:
    mask = skipping_damage(main, main.rgb) if reading.skip_damaged else main
    bands, channels = classes(mask, reading.nodata)
    return Draft(source=source, reading=reading, datasets=(mask,), grid=mask.grid, bands=bands, channels=channels)


def _apply_exclusions(draft: Draft) -> Draft:
    """Make no-data of the pixels that `--exclude` or a product's own quality layer flags."""
    for rule in _exclusions(draft.datasets, draft.reading):
        layer = rule.open()
        raster = excluding(draft.bands.raster, draft.grid, layer, rule, draft.reading)
        clear = raster.kept if rule is draft.main.exclusion else draft.clear
        draft = replace(
            draft, datasets=(*draft.datasets, layer), bands=replace(draft.bands, raster=raster), clear=clear
        )
    return draft


def _add_channel_axis(draft: Draft) -> Draft:
    """Give the grid the channels in place of the stored bands. A single chosen channel has no axis."""
    axes = set(draft.grid.axes)
    if len(draft.channels) > 1:
        axes.add("c")
    elif len(draft.bands.names) > 1 or draft.reading.channel is not None:
        axes.discard("c")
    t, _, z, y, x = draft.grid.shape
    shape = (t, len(draft.channels), z, y, x)
    return replace(draft, grid=replace(draft.grid, shape=shape, axes="".join(axis for axis in AXES if axis in axes)))


def _restrict_to_roi(draft: Draft) -> Draft:
    """Open `--roi`, and with `--crop` cut the image to its bounding box."""
    roi = open_roi(draft.reading, draft.main, draft.grid)
    if roi is None:
        return draft
    draft = replace(draft, roi=roi, datasets=(*draft.datasets, roi.labels.dataset))
    if roi.crop is None:
        return draft
    bands = replace(draft.bands, raster=Cropped(draft.bands.raster, roi.crop))
    clear = draft.clear and Cropped(draft.clear, roi.crop)
    return replace(draft, bands=bands, clear=clear, grid=draft.grid.cropped(roi.crop))


def _finish(draft: Draft) -> ImageRecord:
    identity = Identity([file for dataset in draft.datasets for file in dataset.files])

    def as_source(planes: Planes) -> Source:
        return Confirmed(Restricted(planes, draft.roi.labels) if draft.roi else planes, identity)

    planes, limits = Planes(draft.bands.raster, draft.channels), draft.channels[0].limits
    origin = Origin(
        source=draft.source,
        reading=draft.reading,
        datasets=draft.datasets,
        bands=draft.bands,
        channels=draft.channels,
        identity=identity,
        crop=draft.roi.crop if draft.roi else None,
        clear=as_source(Planes(draft.clear, (Channel("", (0,)),))) if draft.clear else None,
    )
    warnings = [f"{dataset.name}: {warning}" for dataset in draft.datasets for warning in dataset.warnings]
    return ImageRecord(
        name=draft.main.name,
        source=as_source(planes),
        grid=draft.grid,
        limits=limits or draft.bands.limits,
        origin=origin,
        channels=tuple(channel.name for channel in draft.channels),
        warnings=(*warnings, *draft.warnings),
        as_stored=draft.main.model is None and limits is None and not is_scale_given(draft.reading),
        sampler=Sampler(draft.bands.raster, draft.channels) if planes.is_fitted else None,
    )


def _open_stack(reading: Reading) -> list[Dataset]:
    return [open_dataset(each, Reading(level=reading.level, keep_clouds=reading.keep_clouds)) for each in reading.stack]


def _channels(names: BandNames, reading: Reading, source: str) -> tuple[Channel, ...]:
    return in_decibels(
        choose(reading.channel, Names(NamedImage(source, names), stains=reading.stains)), reading.backscatter, source
    )


def _bands_of(channels: Sequence[Channel]) -> set[int]:
    return {band for channel in channels for band in channel.bands}


def _exclusions(datasets: Sequence[Dataset], reading: Reading) -> list[Exclusion]:
    rules = [each.exclusion for each in datasets if each.exclusion]
    values, bits = reading.exclude_values or (), reading.exclude_bits or ()
    if reading.exclude is not None:
        rules.append(Exclusion(partial(mask_dataset, reading.exclude), values, bits))
    elif values or bits:
        raise UsageError(f"--exclude-{'values' if values else 'bits'} needs --exclude FILE")
    return rules
