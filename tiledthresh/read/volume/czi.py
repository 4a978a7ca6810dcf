"""The reader of Zeiss CZI files, parsed by czifile. Each scene, view or phase is a series, with its tiles in place."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple
from xml.etree import ElementTree

import imagecodecs
import numpy as np
from czifile import CziFile
from czifile.czifile import DirectoryEntryDV

from tiledthresh.block import Array, Region, working_dtype
from tiledthresh.errors import InputError
from tiledthresh.options import Reading
from tiledthresh.read.dataset import Dataset, check_dtype, check_size
from tiledthresh.read.line_scans import with_lines_as_rows
from tiledthresh.read.rasters.handles import Handles
from tiledthresh.read.rasters.raster import Piece, Raster, Request
from tiledthresh.read.volume.common import choose_series, grid_of, reporting_damage, require_local
from tiledthresh.source import Storage
from tiledthresh.storage import Local, Location

_RAW, _JPEG, _LZW, _JPEG_XR, _ZSTD, _ZSTD_WITH_HEADER = 0, 1, 2, 4, 5, 6
_KNOWN = {_RAW, _JPEG, _LZW, _JPEG_XR, _ZSTD, _ZSTD_WITH_HEADER}
_SERIES = {"S": "scene", "V": "view", "R": "rotation", "I": "illumination", "H": "phase", "B": "block"}


class Tile(NamedTuple):
    """One subblock of the file, and where it belongs."""

    entry: DirectoryEntryDV
    plane: tuple[int, int, int]  # t, c, z as the file counts them
    region: Region  # on the stage


@dataclass
class Scene:
    """The tiles of one series at full resolution, in the order in which they cover each other."""

    tiles: list[Tile]

    def __post_init__(self) -> None:
        regions = [tile.region for tile in self.tiles]
        self.top, self.left = min(each.y0 for each in regions), min(each.x0 for each in regions)
        height, width = max(each.y1 for each in regions) - self.top, max(each.x1 for each in regions) - self.left
        self.t, self.c, self.z = (sorted(set(axis)) for axis in zip(*(tile.plane for tile in self.tiles), strict=True))
        self.shape = (len(self.t), len(self.c), len(self.z), height, width)
        self.planes: dict[tuple[int, int, int], list[Tile]] = defaultdict(list)
        for tile in self.tiles:
            self.planes[tile.plane].append(tile)


class Czi:
    """An open file, with its tiles sorted into scenes."""

    def __init__(self, path: str) -> None:
        self.file = CziFile(path, multifile=False)
        found: dict[tuple[int, ...], list[Tile]] = defaultdict(list)
        for entry in sorted(self.file.subblock_directory, key=lambda entry: entry.mosaic_index or 0):
            if entry.file_part or self.file.header.file_part:
                raise InputError(f"{path} is a CZI in several files; save it from ZEN as one")
            if entry.stored_shape != entry.shape:  # a level of the pyramid
                continue
            at, size = (dict(zip(entry.axes, each, strict=True)) for each in (entry.start, entry.shape))
            if any(size[axis] > 1 for axis in size if axis not in "YX0") or entry.axes.find("X") < entry.axes.find("Y"):
                raise InputError(f"{path}: a CZI whose tiles are not planes is not read; export it as OME-TIFF")
            region = Region(at["Y"], at["Y"] + size["Y"], at["X"], at["X"] + size["X"])
            tile = Tile(entry, (at.get("T", 0), at.get("C", 0), at.get("Z", 0)), region)
            found[tuple(at.get(axis, 0) for axis in _SERIES)].append(tile)
        if not found:
            raise InputError(f"{path}: the CZI holds no image at its stated resolution; export it as OME-TIFF")
        self.places = sorted(found)
        self.scenes = [Scene(found[place]) for place in self.places]

    def names(self) -> tuple[str, ...]:
        """Return a name for each series, such as "scene 1", from the indices that differ between them."""
        varies = [len(set(axis)) > 1 for axis in zip(*self.places, strict=True)]
        words = (zip(_SERIES.values(), place, varies, strict=True) for place in self.places)
        return tuple(", ".join(f"{word} {at}" for word, at, shown in each if shown) for each in words)

    def close(self) -> None:
        self.file.close()


def open_czi(location: Location, reading: Reading) -> Dataset:
    file = require_local(location, "CZI")
    handles = Handles(Czi, (file.path,), file.stamp())
    with handles.borrowed() as czi:
        chosen = choose_series(file, reading.series, [int(np.prod(scene.shape)) for scene in czi.scenes])
        scene, series, metadata = czi.scenes[chosen], czi.names(), ElementTree.fromstring(czi.file.metadata() or "<a/>")
    raster = CziRaster(file, handles, chosen, scene)
    distances = metadata.findall("Metadata/Scaling/Items/Distance")
    sizes = {each.get("Id", "").lower(): float(each.findtext("Value") or 0) * 1e6 for each in distances}
    channels = metadata.findall("Metadata/Information/Image/Dimensions/Channels/Channel")
    names = tuple(channels[c].get("Name", "") for c in scene.c if 0 <= c < len(channels))
    dataset = Dataset(
        str(file),
        "CZI",
        raster,
        grid_of(raster.shape, {axis: sizes.get(axis, 0) for axis in "zyx"}, "micrometer"),
        names=names if len(names) == raster.shape[1] else (),
        rgb=raster.samples == raster.shape[1] == 3,
        masks=("unscanned areas",) if raster.storage.may_be_invalid else (),
        series=series,
        chosen=chosen,
        files=(file,),
    )
    return with_lines_as_rows(dataset)


class CziRaster(Raster):
    """A raster on one scene. What no tile covers is invalid."""

    def __init__(self, file: Local, handles: Handles[Czi], series: int, scene: Scene) -> None:
        self.file, self.handles, self.series = file, handles, series
        types = {np.dtype(tile.entry.dtype) for tile in scene.tiles}
        if len({each.shape for each in types}) > 1:
            raise InputError(f"{file}: a CZI with both colour and grey channels is not read; export them apart")
        if unknown := {tile.entry.compression for tile in scene.tiles} - _KNOWN:
            raise InputError(f"{file}: CZI compression {min(unknown)} is not read; save it from ZEN with another")
        self.samples = 3 if any(each.shape for each in types) else 1
        self.dtype = working_dtype(check_dtype(file, np.result_type(*(each.base for each in types))))
        t, c, z, y, x = scene.shape
        self.shape = (t, c * self.samples, z, y, x)
        tall, wide = (max(sides) for sides in zip(*(tile.region.shape for tile in scene.tiles), strict=True))
        decoded = tall * wide * max(each.itemsize for each in types)
        check_size(file, self.shape, decoded)
        whole = len(scene.planes) == t * c * z and all(tile.region.shape == (y, x) for tile in scene.tiles)
        slow_to_decode = any(tile.entry.compression != _RAW for tile in scene.tiles)
        self.storage = Storage(
            unit=(1, self.samples, 1, tall, wide),
            buffer=(3 + 2 * c) * decoded,
            slow_to_decode=slow_to_decode,
            may_be_invalid=not whole,
        )

    def pieces(self, request: Request) -> Iterator[Piece]:
        for t, z in itertools.product(request.t, request.z):
            values = np.zeros((len(request.bands), *request.region.shape), self.dtype)
            valid = np.zeros(values.shape, bool)
            for channel in {band // self.samples for band in request.bands}:
                wanted = {
                    i: band % self.samples for i, band in enumerate(request.bands) if band // self.samples == channel
                }
                for part, pixels in self._tiles(t, channel, z, request.region):
                    for i, sample in wanted.items():
                        values[i][part], valid[i][part] = pixels[..., sample], True
            yield Piece.flat(t, z, request.region, values, None if valid.all() else valid)

    def _tiles(self, t: int, c: int, z: int, region: Region) -> Iterator[tuple[tuple[slice, ...], Array]]:
        """Yield each tile's pixels inside the region, after the index at which they belong in it."""
        with self.handles.borrowed() as czi:
            scene = czi.scenes[self.series]
            wanted = Region(
                region.y0 + scene.top, region.y1 + scene.top, region.x0 + scene.left, region.x1 + scene.left
            )
            for entry, _, at in scene.planes.get((scene.t[t], scene.c[c], scene.z[z]), ()):
                common = at.clipped(wanted)
                if min(common.shape) > 0:
                    where = f"the tile at t={t} c={c} z={z} y={at.y0 - scene.top} x={at.x0 - scene.left}"
                    with reporting_damage(self.file, where):
                        pixels = _decode_tile(entry, *at.shape)
                    yield common.within(wanted), pixels[common.within(at)]


def _decode_tile(entry: DirectoryEntryDV, height: int, width: int) -> Array:
    """Decode a tile onto the axes y, x, sample, with red first."""
    # czifile knows neither of the Zstandard forms.
    data, dtype = entry.data_segment().data(raw=True), np.dtype(entry.dtype)
    if entry.compression in (_JPEG, _JPEG_XR):
        decode = imagecodecs.jpeg8_decode if entry.compression == _JPEG else imagecodecs.jpegxr_decode
        return decode(data).reshape(height, width, entry.shape[-1])
    if entry.compression == _LZW:
        data = imagecodecs.lzw_decode(data)
    elif entry.compression == _ZSTD:
        data = imagecodecs.zstd_decode(data)
    elif entry.compression == _ZSTD_WITH_HEADER:
        header, data = data[: data[0]], imagecodecs.zstd_decode(data[data[0] :])
        if len(header) == 3 and header[2] & 1 and dtype.base.itemsize == 2:  # all the low bytes come first
            data = np.frombuffer(data, np.uint8).reshape(2, -1).T.tobytes()
    pixels = np.frombuffer(data, dtype, height * width).reshape(height, width, -1)
    return pixels[..., 2::-1]
