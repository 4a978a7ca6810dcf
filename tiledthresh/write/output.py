"""An output, from the first check to the finished file.

Whatever the format, the tasks of a run store a pyramid of chunks in a staging folder. The format's module then makes
the result from that pyramid, and the result is moved into place.
"""

from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from tiledthresh.block import Block
from tiledthresh.engine.plan import Layout
from tiledthresh.graph.tasks import Call
from tiledthresh.grid import Grid
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.read.own_results import grid_record
from tiledthresh.source import Source
from tiledthresh.storage import Location
from tiledthresh.write import pyramid
from tiledthresh.write.publication import RunJobs, in_turn
from tiledthresh.write.pyramid import Pyramid, StoredLevel
from tiledthresh.write.staging import Staging


class Writer(Protocol):
    """The functions that each module in `formats/` has."""

    def check(self, pyramid: Pyramid, output: Location) -> list[str]:
        """Before anything is written: refuse what the format cannot hold, and return warnings for what it drops."""

    def memory(self, pyramid: Pyramid) -> int:
        """The bytes that `finish` holds."""

    def finish(self, pyramid: Pyramid, target: Location, classes: int | None, provenance: dict[str, Any]) -> None:
        """Complete the result at `target`, in the staging folder. `classes` is None if the values are not labels."""


class Format(NamedTuple):
    suffixes: tuple[str, ...]  # messages name the first
    writer: Writer
    is_store: bool = False  # whether the pyramid itself is the result; only then may it be in a bucket
    deflate: bool = False  # whether the chunks must be compressed with deflate, and not with Blosc
    keeps_place: bool = True  # whether the format has a georeference of its own


class Content(NamedTuple):
    """What is to be stored."""

    image: ImageRecord  # that the result is made from
    dtype: np.dtype[Any]
    nodata: float | None
    values: str  # what the pixels are: a choice of --values, or "ids"
    classes: int | None = None  # how many, if the pixels are classes
    zoom: int = 1  # the result's side over the image's


class UpperLevel(NamedTuple):
    """A pass that makes coarser levels: each block of `source` is given to `store`."""

    key: str  # in the journal
    source: Source
    grid: Grid
    store: Callable[[Block], None]


class Output:
    """A result that is a file or a store of its own. Making one refuses content that the format cannot hold."""

    staging_class: ClassVar[type[Staging]] = Staging

    def __init__(self, format: Format, content: Content, staging: Staging) -> None:
        self.format, self.content, self.staging = format, content, staging
        grid = content.image.grid
        self.pyramid = Pyramid(
            location=staging.store,
            grid=grid.resized(*(side * content.zoom for side in grid.whole.shape)),
            dtype=content.dtype,
            nodata=content.nodata,
            zarr_format=staging.options.zarr_format if format.is_store else 2,
            deflate=format.deflate,
            chunk=pyramid.CHUNK,
        )
        self.warnings = format.writer.check(self.pyramid, staging.output)

    @property
    def finishing_memory(self) -> int:
        """The bytes that `finish` needs."""
        return self.format.writer.memory(self.pyramid)

    def begin(self, layout: Layout) -> None:
        """Record the run, and settle how the pyramid is stored. The staging must have been entered."""
        self.staging.begin(layout)
        if self.staging.compact and not self.format.is_store:
            self.pyramid = self.pyramid.compacted()

    def upper_levels(self, painted_block: int, block: int) -> Iterator[UpperLevel]:
        """Yield the passes, in blocks of `block`, for the levels that blocks of `painted_block` could not store."""
        level = self.pyramid.last_level_within(0, painted_block * self.content.zoom)
        while level < self.pyramid.levels - 1:
            source, last = StoredLevel(self.pyramid, level), self.pyramid.last_level_within(level, block)
            grid = self.pyramid.grid.resized(*self.pyramid.whole(level).shape)
            yield UpperLevel(f"shrink{level}", source, grid, store=Call(source.shrink, (last,)))
            level = last

    def finish(self, provenance: dict[str, Any], run_jobs: RunJobs = in_turn) -> None:
        """Complete the result and move it into place. In a bucket, `run_jobs` does the copying."""
        staged = self.staging.store if self.format.is_store else self.staging.folder / "file"
        if not self.staging.is_moving:  # if it is, an earlier attempt has completed the result
            self.complete(staged, provenance)
        self.staging.commit(staged, run_jobs)

    def complete(self, staged: Location, provenance: dict[str, Any]) -> None:
        grid = grid_record(self.pyramid.grid, with_place=not self.format.keeps_place)
        self.format.writer.finish(self.pyramid, staged, self.content.classes, provenance | {"grid": grid})
