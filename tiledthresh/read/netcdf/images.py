"""Choosing a variable of a netCDF file, and describing it. Variables are numbered, and rows ordered, as in GDAL."""

import posixpath
import re
from collections.abc import Iterator
from dataclasses import replace

from tiledthresh.block import Region
from tiledthresh.errors import InputError
from tiledthresh.options import Reading
from tiledthresh.read.arrays.chunked import ChunkedRaster
from tiledthresh.read.arrays.naming import Labelled, labelled
from tiledthresh.read.axes import AxisMap
from tiledthresh.read.cf.describe import axis_names, described
from tiledthresh.read.cf.values import decoded, default_fill
from tiledthresh.read.cf.variables import Variable, Variables
from tiledthresh.read.dataset import Dataset, pick
from tiledthresh.read.netcdf import classic, hdf5
from tiledthresh.read.netcdf.stored import Stored
from tiledthresh.read.rasters.raster import Piece, Request
from tiledthresh.read.table import Deferred
from tiledthresh.storage import Local, Location

_STEP_NUMBERS = re.compile(r"(nd:|db:)?[\d, ]+", re.IGNORECASE)


def open_classic(location: Location, reading: Reading) -> Dataset:
    return _open(location, classic.variables(location), reading)


def open_netcdf4(location: Location, reading: Reading) -> Dataset:
    return _open(location, hdf5.variables(location), reading)


def _open(location: Location, stored: list[Stored], reading: Reading) -> Dataset:
    """Open the variable that `reading` chooses, or else the first that is an image."""
    arrays = [each for each in stored if len(each.shape) > 1]
    if not arrays and isinstance(location, Local):  # GMT's old grids are stored flat
        return Deferred("gdal.images:open_gdal")(location, reading)
    if not arrays:
        raise InputError(f"{location} holds no image: none of its variables has two axes")
    listed = " ".join(str(each.attributes.get(key, "")) for each in stored for key in ("coordinates", "bounds"))
    helpers = {posixpath.basename(name) for name in listed.split()}
    images = [each for each in arrays if posixpath.basename(each.path) not in helpers and each.dtype.kind in "iuf"]
    series = [each.path for each in (images if len(images) == 1 else arrays)]
    by_path = {each.path: each for each in stored}
    if reading.array is not None:
        if (path := reading.array.strip("/")) not in (each.path for each in arrays):
            raise InputError(f"{location} has no array '{reading.array}'; it has {', '.join(series)}")
    elif reading.series is not None:
        path = series[pick(location, "series", reading.series, len(series))]
    else:
        path = (images or arrays)[0].path
    pick(location, "level", reading.level, 1)
    dataset = _dataset(location, by_path[path], _beside(path, by_path), reading)
    if len(series) == 1:
        return dataset
    if reading.series is None and reading.array is None:
        dataset = dataset.warned(f"the file holds {len(series)} arrays and '{path}' was taken; see --array")
    return replace(dataset, series=tuple(series), chosen=series.index(path))


def _beside(path: str, by_path: dict[str, Stored]) -> Variables:
    """Return a function that looks a variable up by name: in the group of `path`, and then in those above it."""

    def variable(name: str) -> Variable | None:
        groups = path.split("/")[:-1]
        for depth in range(len(groups), -1, -1):
            if found := by_path.get(posixpath.normpath(posixpath.join("/", *groups[:depth], name)).lstrip("/")):
                return Variable(found, found.attributes)
        return None

    return variable


def _dataset(location: Location, stored: Stored, variable: Variables, reading: Reading) -> Dataset:
    """Build the `Dataset` of one variable, with north at the top."""
    found = labelled(location, stored.shape, stored.dtype, axis_names(stored.dimensions, variable), reading.axes)
    if reading.axes is None and not reading.stack and _STEP_NUMBERS.fullmatch(str(reading.channel)):
        found = _steps_as_channels(found)
    rows = stored.dimensions[found.axes.dimensions[3][0]]
    y = variable(rows)
    flipped = _is_bottom_up(y)

    def as_read(name: str) -> Variable | None:
        if flipped and y and name == rows:
            return Variable(y.load()[::-1], {**y.attributes, "scale_factor": 1, "add_offset": 0})
        return variable(name)

    raster = (BottomUp if flipped else ChunkedRaster)(stored.container, stored.path, stored.layout, found.axes)
    dataset = replace(found.dataset(location, "netCDF", raster), levels=(raster.shape[3:],), files=(location,))
    dataset = described(dataset, found.axes, stored.dimensions, stored.attributes, as_read)
    return decoded(dataset, stored.dtype, {**default_fill(stored.dtype), **stored.attributes})


def _steps_as_channels(found: Labelled) -> Labelled:
    """Treat all the planes as channels, in their stored order, so that --channel N can choose any of them."""
    t, c, z, y, x = found.axes.dimensions
    return replace(found, axes=AxisMap(found.axes.stored, ((), tuple(sorted(t + c + z)), (), y, x)))


def _is_bottom_up(y: Variable | None) -> bool:
    """Whether the rows run from south to north, as they are taken to unless their coordinates fall."""
    if y is None or not y.is_coordinate:
        return True
    centres = y.load()
    return bool(centres[0] <= centres[-1])


class BottomUp(ChunkedRaster):
    """A raster that flips the stored array, so that its last row comes first."""

    def pieces(self, request: Request) -> Iterator[Piece]:
        for piece in super().pieces(request._replace(region=self._mirrored(request.region))):
            yield piece._replace(region=self._mirrored(piece.region), values=piece.values[..., ::-1, :].copy())

    def _mirrored(self, region: Region) -> Region:
        return region._replace(y0=self.shape[3] - region.y1, y1=self.shape[3] - region.y0)
