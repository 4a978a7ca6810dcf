"""Opening an image: from a source and the reading options to the planes that a method sees.

Each step takes a `Draft` and returns it with more filled in. No pixel of the image itself is read.
"""

from dataclasses import replace
from functools import partial

from tiledthresh.block import Region
from tiledthresh.grid import AXES
from tiledthresh.options import Reading, changed
from tiledthresh.prepare.align.frame import Frame
from tiledthresh.prepare.bands.damage import skipping_damage
from tiledthresh.prepare.bands.levels import open_level
from tiledthresh.prepare.bands.scaling import is_scale_given
from tiledthresh.prepare.bands.selection import select_frame, select_planes, selected_ranges
from tiledthresh.prepare.channels.planes import FITS, Planes
from tiledthresh.prepare.channels.sample import Sampler
from tiledthresh.prepare.draft import Draft, open_channels
from tiledthresh.prepare.record import ImageRecord, Origin
from tiledthresh.prepare.regions.exclusion import excluding, user_flags
from tiledthresh.prepare.regions.masks import classes
from tiledthresh.prepare.regions.roi import Restricted, open_roi
from tiledthresh.prepare.regions.where import WHERE_FITS, Failing, WhereOverlay
from tiledthresh.prepare.worker_check import Confirmed, Identity
from tiledthresh.read import open_dataset
from tiledthresh.read.rasters.colour import Inverted
from tiledthresh.read.rasters.resampled import Resampled
from tiledthresh.source import Source


def open_image(source: object, reading: Reading) -> ImageRecord:
    """Open a path, a URL or an array. An image that is already open is opened again only if the options change it."""
    if isinstance(source, ImageRecord):
        return _reopen(source, reading)
    draft = open_channels(source, reading)
    draft = _add_channel_axis(draft)
    draft = _apply_exclusions(draft)
    draft = _restrict_to_roi(draft)
    return _finish(draft)


def open_classes(source: object, reading: Reading, uninverted: bool = False) -> ImageRecord:
    """Open a mask, whose values are classes. With `uninverted`, a TIFF in which 0 is white gives its stored values."""
    if isinstance(source, ImageRecord):
        return _reopen(source, reading)
    mask, reading = open_level(partial(open_dataset, source), reading)
    if uninverted and isinstance(mask.model, Inverted):
        mask = replace(mask, model=None)
    if reading.skip_damaged:
        mask = skipping_damage(mask, mask.rgb)
    bands, channels = classes(mask, reading.nodata)
    frame = select_frame(Frame.of(mask, reading.level), reading.select)
    planes = Planes(select_planes(bands.raster, frame), channels)
    draft = Draft(source, reading, frame, datasets=(mask,), bands=bands, planes=planes)
    return _finish(_restrict_to_roi(_add_channel_axis(draft)))


def _reopen(image: ImageRecord, reading: Reading) -> ImageRecord:
    own = image.origin.reading
    changes = {name: value for name, value in changed(reading).items() if value is not getattr(own, name)}
    return open_image(image.origin.source, replace(own, **changes)) if changes else image


def _add_channel_axis(draft: Draft) -> Draft:
    """Give the grid the channels in place of the stored bands. A single chosen channel has no axis."""
    grid, count = draft.frame.grid, len(draft.planes.channels)
    axes = set(grid.axes)
    if count > 1:
        axes.add("c")
    elif len(draft.bands.names) > 1 or draft.reading.channel is not None:
        axes.discard("c")
    t, _, z, y, x = grid.shape
    grid = replace(grid, shape=(t, count, z, y, x), axes="".join(axis for axis in AXES if axis in axes))
    return replace(draft, frame=replace(draft.frame, grid=grid))


def _apply_exclusions(draft: Draft) -> Draft:
    """Make no-data of the pixels that `--exclude` flags."""
    flags = user_flags(draft.reading, draft.frame)
    return replace(
        draft,
        planes=replace(draft.planes, raster=excluding(draft.planes.raster, flags)),
        datasets=(*draft.datasets, *(each.dataset for each in flags)),
        warnings=(*draft.warnings, *(warning for each in flags for warning in each.warnings)),
    )


def _restrict_to_roi(draft: Draft) -> Draft:
    """Open `--roi`, and with `--crop` cut the image to its bounding box."""
    roi = open_roi(draft.reading, draft.frame)
    draft = replace(draft, roi=roi, datasets=draft.datasets + roi.datasets, warnings=draft.warnings + roi.warnings)
    if roi.crop is None:
        return draft
    return replace(
        draft,
        frame=draft.frame.cropped(roi.crop),
        planes=_cropped(draft.planes, roi.crop),
        condition=draft.condition and _cropped(draft.condition, roi.crop),
        clouds=draft.clouds and _cropped(draft.clouds, roi.crop),
    )


def _cropped(planes: Planes, box: Region) -> Planes:
    return replace(planes, raster=Resampled.cropped(planes.raster, box))


def _finish(draft: Draft) -> ImageRecord:
    identity = Identity([file for dataset in draft.datasets for file in dataset.files])
    planes, main, limits = draft.planes, draft.datasets[0], draft.planes.channels[0].limits

    def within_roi(own: Planes) -> Source:
        return Restricted(own, draft.roi.overlays) if draft.roi.overlays else own

    source, failing = within_roi(planes), None
    if draft.condition:
        condition = WhereOverlay(draft.condition)
        source, failing = Restricted(source, (condition,)), Confirmed(Failing(source, condition), identity)
    origin = Origin(
        source=draft.source,
        reading=draft.reading,
        frame=draft.frame,
        datasets=draft.datasets,
        bands=draft.bands,
        channels=planes.channels,
        identity=identity,
        crop=draft.roi.crop,
        selection=selected_ranges(draft.frame),
        clouds=Confirmed(within_roi(draft.clouds), identity) if draft.clouds else None,
    )
    warnings = [f"{dataset.name}: {warning}" for dataset in draft.datasets for warning in dataset.warnings]
    to_fit = {FITS: planes, WHERE_FITS: draft.condition}
    return ImageRecord(
        name=main.name,
        source=Confirmed(source, identity),
        grid=draft.frame.grid,
        limits=limits or draft.bands.limits,
        origin=origin,
        channels=tuple(channel.name for channel in planes.channels),
        warnings=tuple(dict.fromkeys((*warnings, *draft.warnings))),
        as_stored=main.model is None and limits is None and not is_scale_given(draft.reading),
        samplers={key: Sampler(each.raster, each.channels) for key, each in to_fit.items() if each and each.is_fitted},
        failing=failing,
    )
