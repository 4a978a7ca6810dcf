"""`--skip-damaged`: tiles that do not decode become no-data, and are counted for a warning."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tiledthresh.errors import DamagedError
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.rasters.raster import Piece, Raster, Request
from tiledthresh.source import Dependencies

DAMAGE = "damage"  # among what a read is given: a list, to which it adds what it skipped


class Damage(NamedTuple):
    """A damaged tile, strip or chunk: its file, its place among the others along t, c, z, y, x, and the error."""

    name: str
    place: tuple[int, ...]
    message: str


def skipping_damage(dataset: Dataset, colour: bool) -> Dataset:
    """Return the dataset with damage as no-data. With `colour`, a pixel is lost in all bands if it is lost in one."""
    return replace(dataset, raster=SkippingDamage(dataset.raster, dataset.name, colour))


def damage_warnings(found: Collection[Damage]) -> list[str]:
    count = len({(each.name, each.place) for each in found})
    if not count:
        return []
    what = "1 damaged tile was" if count == 1 else f"{count:,} damaged tiles were"
    return [f"{what} skipped as no-data; the first: {min(found).message}"]


class SkippingDamage(Raster):
    """A raster that, after a failure, reads the request again one tile at a time. A piece may therefore come twice."""

    def __init__(self, raster: Raster, name: str, colour: bool) -> None:
        self.raster, self.name, self.colour = raster, name, colour
        self.shape, self.dtype, self.storage = raster.shape, raster.dtype, replace(raster.storage, may_be_invalid=True)

    def dependencies(self, request: Request) -> Dependencies:
        return self.raster.dependencies(request)

    def pieces(self, request: Request) -> Iterator[Piece]:
        try:
            yield from self.raster.pieces(request)
        except DamagedError:
            times, _, depths, tall, wide = self.storage.unit
            for layer in request.layers(times, depths):
                yield from map(self._unit, layer.tiles(tall, wide))

    def _unit(self, request: Request) -> Piece:
        """Read one tile of every band, with no-data for those that are damaged."""
        values, valid = np.zeros(request.shape, self.dtype), np.ones(request.shape, bool)
        together: dict[int, list[int]] = {}
        for slot, band in enumerate(request.bands):
            together.setdefault(band // self.storage.unit[1], []).append(slot)
        for slots in together.values():
            part = request._replace(bands=tuple(request.bands[slot] for slot in slots))
            try:
                values[slots], present = self.raster.gather(part)
                if present is not None:
                    valid[slots] &= present
            except DamagedError as error:
                valid[slice(None) if self.colour else slots] = False
                self._record(part, error)
        return Piece(request.t.start, request.z.start, request.region, values, valid)

    def _record(self, request: Request, error: DamagedError) -> None:
        corner = (request.t.start, request.bands[0], request.z.start, request.region.y0, request.region.x0)
        place = tuple(at // step for at, step in zip(corner, self.storage.unit, strict=True))
        request.given.get(DAMAGE, []).append(Damage(self.name, place, str(error)))
