"""The reader of BigDataViewer datasets: an XML file that describes volumes stored in an HDF5 file or N5 container.

In BigDataViewer's words, a *setup* is one combination of channel, tile, angle and illumination, and a *view* is the
volume of one setup at one time.
"""

import itertools
import re
from dataclasses import replace
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from tiledthresh.errors import InputError
from tiledthresh.grid import Grid
from tiledthresh.options import Reading
from tiledthresh.read.arrays.chunked import ArrayLayout, Container, Views, ViewsRaster
from tiledthresh.read.axes import long_axes
from tiledthresh.read.dataset import Dataset, check_index
from tiledthresh.read.hdf5.files import Hdf5File
from tiledthresh.read.hdf5.images import stored_layout
from tiledthresh.read.n5.container import N5Container
from tiledthresh.storage import Local, Location, locate
from tiledthresh.units import unit_name


class Level(NamedTuple):
    """One resolution level: where its volumes lie, how they are stored, and by how much they are downsampled."""

    views: Views
    layout: ArrayLayout
    factors: tuple[float, ...]  # along z, y, x


class Pyramid(NamedTuple):
    """All the resolution levels of an image, and the files that hold the chosen one."""

    container: Container
    levels: list[Level]
    layouts: dict[str, ArrayLayout]  # of every volume of the chosen level
    files: list[Location]


def open_bigdataviewer(location: Location, reading: Reading) -> Dataset:
    """Open the image that a BigDataViewer XML file describes.

    Setups that differ only in their channel make one image. Tiles, angles and illuminations are series.
    """
    root = ElementTree.fromstring(location.read())
    images = _group_setups(root)
    chosen = check_index(location, "series", reading.series or 0, len(images))
    setups = images[chosen]
    pyramid = _pyramid(location, root, _views(location, root, setups), reading.level)
    level = pyramid.levels[reading.level]
    for path, layout in pyramid.layouts.items():
        if (layout.shape, layout.dtype) != (level.layout.shape, level.layout.dtype):
            raise InputError(
                f"{location}: its volumes differ in size or type; read one, as in "
                f"{pyramid.container.location} --array {path}"
            )
    raster = ViewsRaster(pyramid.container, level.views, level.layout)
    axes = long_axes(raster.shape)
    return Dataset(
        str(location),
        "BigDataViewer",
        raster,
        Grid(raster.shape, axes, _voxel_size(setups[0], level.factors, axes)),
        names=tuple(_channel_name(root, setup) for setup in setups),
        masks=("missing views",) if level.views.missing else (),
        levels=tuple((each.layout.shape[1], each.layout.shape[2]) for each in pyramid.levels),
        downsamples=tuple((each.factors[1], each.factors[2]) for each in pyramid.levels),
        series=tuple(_title(each[0]) for each in images),
        chosen=chosen,
        advice="; tiles and views are not fused",
        files=tuple(dict.fromkeys([location, *pyramid.files])),
    )


def _setup_id(setup: Element) -> int:
    return int(setup.findtext("id", ""))


def _title(setup: Element) -> str:
    """Return a series' name, such as "tile 1, angle 0", from one of its setups."""
    others = (each for each in setup.findall("attributes/*") if each.tag != "channel")
    return ", ".join(f"{each.tag} {each.text}" for each in others) or f"setup {_setup_id(setup)}"


def _group_setups(root: Element) -> list[list[Element]]:
    """Group the setups into images, each a list of setups that differ only in their channel."""
    images: dict[object, list[Element]] = {}
    for setup in sorted(root.findall("SequenceDescription/ViewSetups/ViewSetup"), key=_setup_id):
        place = [setup.findtext(f"attributes/{name}") for name in ("tile", "angle", "illumination")]
        images.setdefault((*place, setup.findtext("size"), setup.findtext("voxelSize/size")), []).append(setup)
    return list(images.values())


def _channel_name(root: Element, setup: Element) -> str:
    """Return the name of a setup's channel, or "" if it has no usable one."""
    # A name that is only a number would be mistaken for an index.
    names = {each.findtext("id"): each.findtext("name", "") for each in root.iter("Channel")}
    name = names.get(setup.findtext("attributes/channel"), "")
    return "" if name.isdecimal() else name


def _voxel_size(setup: Element, factors: tuple[float, ...], axes: str) -> dict[str, tuple[float, str | None]]:
    """Return the voxel's size and unit along each axis, at a level that is downsampled by `factors`."""
    unit, sizes = unit_name(setup.findtext("voxelSize/unit")), setup.findtext("voxelSize/size", "").split()[::-1]
    along = zip("zyx", map(float, sizes), factors, strict=False)
    return {axis: (size * factor, unit) for axis, size, factor in along if axis in axes and (unit or size != 1)}


def _times(root: Element) -> list[int] | range:
    """Return the time points, which the file gives as a range, a list, or a pattern such as `0,5-20:5`."""
    element = root.find("SequenceDescription/Timepoints")
    if element is None:
        raise ValueError("it lists no time points")
    if element.get("type") == "range":
        return range(int(element.findtext("first", "")), int(element.findtext("last", "")) + 1)
    pattern = element.findtext("integerpattern") or ",".join(each.text or "" for each in element.iter("id"))
    spans = re.findall(r"(\d+)(?:\s*-\s*(\d+)(?::(\d+))?)?", pattern)
    times: set[int] = set()
    for first, last, step in spans:
        times.update(range(int(first), int(last or first) + 1, int(step or 1)))
    return sorted(times)


def _views(location: Location, root: Element, setups: list[Element]) -> Views:
    """Return the times and channels of an image. The pattern of their paths is filled in for each level later."""
    times, channels = _times(root), [_setup_id(setup) for setup in setups]
    listed = {(int(each.attrib["timepoint"]), int(each.attrib["setup"])) for each in root.iter("MissingView")}
    missing = frozenset(listed.intersection(itertools.product(times, channels)))
    if len(missing) == len(times) * len(channels):
        raise InputError(f"{location}: every view of {_title(setups[0])} is missing; choose another with --series")
    return Views(pattern="", times=times, channels=channels, missing=missing)


def _resolve_path(start: Location, element: Element | None) -> Location:
    """Resolve the path in an XML element, relative to `start`."""
    path = "." if element is None else (element.text or ".").strip().replace("\\", "/")
    if isinstance(start, Local):
        return locate((start / path).path)
    for name in path.split("/"):
        start = start.parent if name == ".." else start / ("" if name == "." else name)
    return start


def _pyramid(location: Location, root: Element, views: Views, level: int) -> Pyramid:
    """Find the HDF5 file or N5 container that the XML names, and list the image's levels in it."""
    loader = root.find("SequenceDescription/ImageLoader")
    kind = "unknown" if loader is None else loader.get("format", "unknown")
    if loader is None or kind not in ("bdv.hdf5", "bdv.n5"):
        raise InputError(
            f"{location} is a BigDataViewer file whose pixels are stored as {kind}; "
            "open those files themselves, or resave it as HDF5 or N5"
        )
    base = _resolve_path(location.parent, root.find("BasePath"))
    data = _resolve_path(base, loader.find(kind.removeprefix("bdv.")))
    if not (data.is_file() if kind == "bdv.hdf5" else data.exists() or (data / "attributes.json").is_file()):
        raise InputError(f"{location} keeps its pixels in {data}, which is missing; put it back")
    return (
        _hdf5_pyramid(Hdf5File.at(data), views, level)
        if kind == "bdv.hdf5"
        else _n5_pyramid(N5Container(data), views, level)
    )


def _hdf5_pyramid(source: Hdf5File, views: Views, chosen: int) -> Pyramid:
    with source.open() as file:

        def layout(path: str) -> ArrayLayout:
            return stored_layout(source, source.dataset(file, path), setup=path.split("/")[1])

        levels = []
        for level, factors in enumerate(source.dataset(file, f"s{views.channels[0]:02d}/resolutions")[()].tolist()):
            own = replace(views, pattern=f"t{{t:05d}}/s{{c:02d}}/{level}/cells")
            levels.append(Level(own, layout(own.paths()[0]), tuple(reversed(factors))))
        paths = levels[check_index(source.location, "level", chosen, len(levels))].views.paths()
        files = [each for path in paths for each in source.files(source.dataset(file, path))]
        return Pyramid(source, levels, {path: layout(path) for path in paths}, files)


def _n5_pyramid(container: N5Container, views: Views, chosen: int) -> Pyramid:
    levels = []
    stated = container.attributes(f"setup{views.channels[0]}").get("downsamplingFactors", [[1, 1, 1]])
    for level, factors in enumerate(stated):
        own = replace(views, pattern=f"setup{{c}}/timepoint{{t}}/s{level}")
        levels.append(Level(own, container.layout(own.paths()[0]), tuple(reversed(factors))))
    paths = levels[check_index(container.location, "level", chosen, len(levels))].views.paths()
    layouts = {path: container.layout(path) for path in paths}
    return Pyramid(container, levels, layouts, [container.location / path for path in paths])
