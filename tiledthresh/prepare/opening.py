"""Opening an image: its files, its bands, the channels made of them, and its region of interest."""

from dataclasses import replace
from functools import partial

from tiledthresh.grid import AXES, Grid
from tiledthresh.options import Reading, changed
from tiledthresh.prepare.align.masks import Restricted, classes
from tiledthresh.prepare.align.regions import Roi, open_roi
from tiledthresh.prepare.bands.assembly import Assembly, assemble, open_main
from tiledthresh.prepare.bands.damage import forgiving
from tiledthresh.prepare.bands.levels import open_level
from tiledthresh.prepare.bands.scaling import is_given
from tiledthresh.prepare.channels.formulas import Channel
from tiledthresh.prepare.channels.planes import Planes
from tiledthresh.prepare.channels.sample import Sampler
from tiledthresh.prepare.record import ImageRecord, Origin
from tiledthresh.prepare.worker_check import Confirmed, Identity
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.rasters.colour import Inverted
from tiledthresh.read.rasters.placed import Cropped
from tiledthresh.read.rasters.raster import Raster
from tiledthresh.source import Source


def open_image(source: object, reading: Reading, labels: bool = False, uninverted: bool = False) -> ImageRecord:
    """With `labels`, the source is a mask. `uninverted` takes a MINISWHITE file's values as they are stored."""
    if isinstance(source, ImageRecord):
        own = source.origin.reading
        changes = {name: value for name, value in changed(reading).items() if value is not getattr(own, name)}
        return open_image(source.origin.source, replace(own, **changes)) if changes else source
    main, reading = open_level(partial(open_main, source), reading)
    if uninverted and isinstance(main.model, Inverted):
        main = replace(main, model=None)
    datasets, bands, channels, stored, own_notes, clear = _as_mask(main, reading) if labels else assemble(main, reading)
    grid = _grid(stored, len(channels), picked=len(bands.names) > 1 or reading.channel is not None)
    roi = open_roi(reading, main, grid)
    if roi and roi.crop:
        bands, grid = replace(bands, raster=Cropped(bands.raster, roi.crop)), grid.cropped(roi.crop)
    planes: Source = (whole := Planes(bands.raster, channels))
    if roi:
        planes, datasets = Restricted(planes, roi.labels), (*datasets, roi.labels.dataset)
    nominal = channels[0].limits or bands.limits
    notes = tuple(f"{each.name}: {note}" for each in datasets for note in each.warnings) + own_notes
    as_stored = main.model is None and channels[0].limits is None and not is_given(reading)
    identity = Identity([file for each in datasets for file in each.files])
    quality = Confirmed(_over(clear, roi), identity) if clear else None
    origin = Origin(source, reading, datasets, bands, identity, roi.crop if roi else None, quality)
    return ImageRecord(
        main.name,
        Confirmed(planes, identity),
        grid,
        nominal,
        origin,
        tuple(each.name for each in channels),
        notes,
        (),
        as_stored,
        Sampler(bands.raster, channels) if whole.is_fitted else None,
    )


def _over(layer: Raster, roi: Roi | None) -> Source:
    """A layer of one band, cut as the image is."""
    planes = Planes(Cropped(layer, roi.crop) if roi and roi.crop else layer, (Channel("", (0,)),))
    return Restricted(planes, roi.labels) if roi else planes


def _as_mask(main: Dataset, reading: Reading) -> Assembly:
    mask = forgiving(main, main.rgb) if reading.skip_damaged else main
    return Assembly((mask,), *classes(mask, reading.nodata), mask.grid)


def _grid(stored: Grid, channels: int, picked: bool) -> Grid:
    """One channel has no axis, unless it is stored with one and nothing was `picked`."""
    axes = set(stored.axes)
    if channels > 1:
        axes.add("c")
    elif picked:
        axes.discard("c")
    t, _, z, y, x = stored.shape
    return replace(stored, shape=(t, channels, z, y, x), axes="".join(axis for axis in AXES if axis in axes))
