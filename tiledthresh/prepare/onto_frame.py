"""Putting an image that is already open, with its channels, on another image's grid."""

from collections.abc import Iterator
from dataclasses import replace

from tiledthresh.block import Plane
from tiledthresh.prepare.align.frame import Frame
from tiledthresh.prepare.align.rasters import align
from tiledthresh.prepare.channels.formulas import Channel
from tiledthresh.prepare.channels.planes import PlaneRanges, Planes
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.read.rasters.raster import READ_BYTES, Piece, Raster, Request, read_parts
from tiledthresh.source import Dependencies


def on_frame(image: ImageRecord, frame: Frame, role: str) -> ImageRecord:
    """Return the image on the frame's grid, invalid where it does not reach. `role` names it in errors."""
    raster = _ChannelsAsBands(image)
    aligned = align(raster, image.origin.frame, frame, role)
    if aligned.raster is raster:
        return image
    channels = tuple(Channel(name, (band,)) for band, name in enumerate(image.channels))
    t, _, z, y, x = frame.grid.shape
    grid = replace(frame.grid, shape=(t, len(channels), z, y, x))
    return replace(
        image, source=Planes(aligned.raster, channels), grid=grid, warnings=image.warnings + aligned.warnings
    )


class _ChannelsAsBands(Raster):
    def __init__(self, image: ImageRecord) -> None:
        self.source, self.shape, self.dtype = image.source, image.grid.shape, image.source.dtype
        self.storage = replace(image.source.storage, buffer=image.source.storage.buffer + 2 * READ_BYTES)

    def dependencies(self, request: Request) -> Dependencies:
        return self.source.dependencies(_planes(request), request.region)

    def pieces(self, request: Request) -> Iterator[Piece]:
        for part in read_parts(request, self.storage.unit, self.dtype.itemsize):
            shape = (len(part.t), len(part.bands), len(part.z), *part.region.shape)
            values, valid = self.source.read(_planes(part), part.region, part.given)
            valid = None if valid is None else valid.reshape(shape).swapaxes(0, 1)
            yield Piece(part.t.start, part.z.start, part.region, values.reshape(shape).swapaxes(0, 1), valid)


def _planes(request: Request) -> list[Plane]:
    return PlaneRanges(request.t, range(request.bands[0], request.bands[-1] + 1), request.z).planes()
