"""Choosing a variable of a netCDF file, and describing it. Its number and the order of its rows are as in GDAL."""

import posixpath
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from tiledthresh.block import Region
from tiledthresh.errors import InputError
from tiledthresh.options import Reading
from tiledthresh.read.arrays.axis_names import InferredAxes, infer_axes
from tiledthresh.read.arrays.chunked import ChunkedRaster
from tiledthresh.read.axes import AxisDimensions, AxisMap
from tiledthresh.read.cf.describe import axis_names, with_cf_description
from tiledthresh.read.cf.values import default_fill, with_cf_values
from tiledthresh.read.cf.variables import Variable, VariableLookup
from tiledthresh.read.cubes.bands import PLANE_NUMBERS, CubeVariable, as_cube, other_bands_advice
from tiledthresh.read.dataset import Dataset, check_index
from tiledthresh.read.netcdf import classic, hdf5
from tiledthresh.read.netcdf.variable import StoredVariable
from tiledthresh.read.other_images import BY_ARRAY
from tiledthresh.read.rasters.raster import Piece, Request
from tiledthresh.read.table import Deferred
from tiledthresh.storage import Local, Location


def open_classic(location: Location, reading: Reading) -> Dataset:
    return _open(location, classic.variables(location), reading)


def open_netcdf4(location: Location, reading: Reading) -> Dataset:
    return _open(location, hdf5.variables(location), reading)


def _open(location: Location, stored: list[StoredVariable], reading: Reading) -> Dataset:
    """Open the variable that `reading` chooses, or those that its channel needs, or else the first that is an image."""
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
        path = series[check_index(location, "series", reading.series, len(series))]
    else:
        path = (images or arrays)[0].path
    check_index(location, "level", reading.level, 1)
    dataset = _build_dataset(location, path, by_path, reading)
    as_band = partial(_build_dataset, location, by_path=by_path, reading=Reading(axes=reading.axes))
    variables = [
        CubeVariable(each.path, each.dimensions, each.shape, each.attributes, open=partial(as_band, each.path))
        for each in images
    ]
    if cube := as_cube(dataset, path, variables, reading):
        return cube
    if len(series) == 1:
        return dataset
    return replace(
        dataset,
        series=tuple(series),
        chosen=series.index(path),
        candidates=tuple(series.index(each.path) for each in images) if reading.array is None else (),
        held_scenes=(),
        advice=BY_ARRAY + other_bands_advice(variables, path),
    )


def _variable_lookup(path: str, by_path: dict[str, StoredVariable]) -> VariableLookup:
    """Return a function that looks a variable up by name: in the group of `path`, and then in those above it."""

    def variable(name: str) -> Variable | None:
        groups = path.split("/")[:-1]
        for depth in range(len(groups), -1, -1):
            if found := by_path.get(posixpath.normpath(posixpath.join("/", *groups[:depth], name)).lstrip("/")):
                return Variable(found, found.attributes)
        return None

    return variable


def _build_dataset(location: Location, path: str, by_path: dict[str, StoredVariable], reading: Reading) -> Dataset:
    """Build the `Dataset` of the variable at `path`, with north at the top."""
    stored, variable = by_path[path], _variable_lookup(path, by_path)
    found = infer_axes(location, stored.shape, stored.dtype, axis_names(stored.dimensions, variable), reading.axes)
    if reading.axes is None and not reading.stack and PLANE_NUMBERS.fullmatch(str(reading.channel)):
        found = _planes_as_channels(found)
    rows = stored.dimensions[found.axes.dimensions.y[0]]
    y = variable(rows)
    flipped = _is_bottom_up(y)

    def as_read(name: str) -> Variable | None:
        if flipped and y and name == rows:
            return Variable(y.load()[::-1], {**y.attributes, "scale_factor": 1, "add_offset": 0})
        return variable(name)

    raster = (BottomUpRaster if flipped else ChunkedRaster)(stored.container, stored.path, stored.layout, found.axes)
    dataset = replace(found.dataset(location, "netCDF", raster), levels=(raster.shape[3:],), files=(location,))
    dataset = with_cf_description(dataset, found.axes, stored.dimensions, stored.attributes, as_read)
    return with_cf_values(dataset, stored.dtype, {**default_fill(stored.dtype), **stored.attributes})


def _planes_as_channels(found: InferredAxes) -> InferredAxes:
    """Treat all the planes as channels, in their stored order, so that --channel N can choose any of them."""
    t, c, z, y, x = found.axes.dimensions
    dimensions = AxisDimensions(t=(), c=tuple(sorted(t + c + z)), z=(), y=y, x=x)
    return replace(found, axes=AxisMap(found.axes.stored, dimensions))


def _is_bottom_up(y: Variable | None) -> bool:
    """Whether the rows run from south to north, as they are taken to unless their coordinates fall."""
    if y is None or not y.is_coordinate:
        return True
    centres = y.load()
    return bool(centres[0] <= centres[-1])


class BottomUpRaster(ChunkedRaster):
    """A raster that flips the stored array, so that its last row comes first."""

    def pieces(self, request: Request) -> Iterator[Piece]:
        for piece in super().pieces(request._replace(region=self._mirrored(request.region))):
            yield piece._replace(region=self._mirrored(piece.region), values=piece.values[..., ::-1, :].copy())

    def _mirrored(self, region: Region) -> Region:
        return region._replace(y0=self.shape[3] - region.y1, y1=self.shape[3] - region.y0)
