"""The folder that holds a run's scratch files: whether they are worth making, whether they fit, and deleting them."""

import math
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import psutil

from tiledthresh.block import Block
from tiledthresh.engine.plan import Plan, decodes_repeatedly
from tiledthresh.engine.scratch.clipped import Clip, ClippedFiles
from tiledthresh.engine.scratch.raw import RawFiles, cuts_of
from tiledthresh.graph.blocks import Blocks
from tiledthresh.graph.tasks import unique_key
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.source import Source, Storage
from tiledthresh.storage import Local

MANY_BLOCKS = 16  # with fewer, clipping saves less time than it takes to compile its kernels
DISK_SHARE = 0.8  # of the free disk space, the most that scratch files may take


class ScratchFiles(Source, Protocol):
    """One pass saves its blocks in these files, and later passes read them as their source."""

    def save(self, block: Block) -> None: ...


@dataclass(frozen=True)
class ScratchSpace:
    parent: Local | None = None  # the files go in its folder "scratch"; None if the workers share no disk

    def is_worth_copying(self, image: ImageRecord, plan: Plan, workers_are_local: bool) -> bool:
        """Whether a raw copy of the pixels is quicker to read than the source."""
        # Wide pixels that outgrow the system's file cache come back from disk no faster than they decode.
        size = math.prod(image.grid.shape) * image.dtype.itemsize
        is_quick = image.dtype.itemsize <= 2 or size < psutil.virtual_memory().available / 2
        return decodes_repeatedly(image, plan) or (_is_slow(image) and is_quick and workers_are_local)

    def is_worth_clipping(self, image: ImageRecord, plan: Plan) -> bool:
        """Whether the image is large, and slower to read than its clipped form."""
        return (_is_slow(image) or decodes_repeatedly(image, plan)) and self._has_many_blocks(image, plan)

    def raw(self, image: ImageRecord, plan: Plan, saved: Blocks) -> RawFiles | None:
        """Return files for all the pixels, which will be `saved` in those blocks. None if there is no room."""
        may_be_invalid = image.source.storage.may_be_invalid
        folder = self._new_folder(image, image.dtype.itemsize + (1 if may_be_invalid else 0))
        if folder is None:
            return None
        storage = Storage(buffer=2**23, may_be_invalid=may_be_invalid)
        return RawFiles(folder, image.dtype, storage, cuts=cuts_of(image.grid, saved), width=plan.layout.block)

    def clipped(self, image: ImageRecord, plan: Plan, dtype: np.dtype[Any], clip: Clip) -> ClippedFiles | None:
        """Return files for a bit or two of each pixel. None if the image is small or there is no room."""
        folder = self._new_folder(image, clip.pixel_bytes(dtype)) if self._has_many_blocks(image, plan) else None
        if folder is None:
            return None
        storage = Storage(may_be_invalid=image.source.storage.may_be_invalid)
        return ClippedFiles(folder, dtype, storage, cuts=cuts_of(image.grid, plan.blocks(image)), clip=clip)

    def discard(self, threads: int) -> None:
        """Delete all the files. Freeing a gigabyte of file cache takes a noticeable time, so threads share the work."""
        if self.parent:
            walked = os.walk((self.parent / "scratch").path)
            files = [os.path.join(folder, name) for folder, _, names in walked for name in names]
            with ThreadPoolExecutor(count := min(threads, 8)) as pool:
                list(pool.map(_delete, (files[first::count] for first in range(count))))

    def _has_many_blocks(self, image: ImageRecord, plan: Plan) -> bool:
        return self.parent is not None and math.prod(plan.blocks(image).shape) >= MANY_BLOCKS

    def _new_folder(self, image: ImageRecord, pixel_bytes: float) -> Local | None:
        size = math.prod(image.grid.shape) * pixel_bytes
        if self.parent is None or size > shutil.disk_usage(self.parent.path).free * DISK_SHARE:
            return None
        folder = self.parent / "scratch" / unique_key("pixels")
        folder.make()
        return folder


def _is_slow(image: ImageRecord) -> bool:
    return image.source.storage.slow_to_decode or bool(image.filters)


def _delete(files: list[str]) -> None:
    for file in files:
        os.unlink(file)
