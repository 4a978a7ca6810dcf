"""Reading a scan along one line as a picture: an XZ or YZ section, or a line scan through time.

A confocal microscope stores such a scan as planes that are one pixel high or wide. Taken as planes, each row of an
object would be an object of its own, and no window would see more than a row.
"""

from collections.abc import Iterator
from dataclasses import replace

from tiledthresh.block import Array, Region
from tiledthresh.limits import MAX_SIDE
from tiledthresh.read.rasters.raster import READ_BYTES, Piece, Raster, Request


class Section(Raster):
    """A raster whose rows are another's planes along `across`, "z" or "t". Each of those planes is a single line."""

    def __init__(self, lines: Raster, across: str) -> None:
        t, c, z, height, width = lines.shape
        self.lines, self.across, self.dtype = lines, across, lines.dtype
        self.shape = (t, c, 1, z, height * width) if across == "z" else (1, c, 1, t, height * width)
        unit = (1, lines.storage.unit[1], 1, 1, self.shape[4])
        self.storage = replace(lines.storage, unit=unit, buffer=lines.storage.buffer + 2 * READ_BYTES)

    def pieces(self, request: Request) -> Iterator[Piece]:
        row_bytes = len(request.bands) * request.region.shape[1] * self.dtype.itemsize
        for layer in request.layers(1, 1):
            for part in layer.tiles(max(READ_BYTES // row_bytes, 1), MAX_SIDE):
                yield self._piece(part)

    def _piece(self, request: Request) -> Piece:
        """Read a part of one section."""
        top, bottom, left, right = request.region
        line = Region(0, 1, left, right) if self.lines.shape[3] == 1 else Region(left, right, 0, 1)
        t, z = (request.t, range(top, bottom)) if self.across == "z" else (range(top, bottom), request.z)
        values, valid = self.lines.gather(request._replace(t=t, z=z, region=line))

        def as_rows(planes: Array) -> Array:
            return planes.reshape(request.shape)

        return Piece(request.t.start, 0, request.region, as_rows(values), None if valid is None else as_rows(valid))
