"""The process that `precompile` starts: `python -m tiledthresh.cli.precompile_worker [cleaning]`.

It fills numba's cache with the kernels of a run's later passes, which are the same for every pixel type.
"""

import sys

import numpy as np

from tiledthresh.block import NODATA, Block, Region
from tiledthresh.cli.process import tune_process
from tiledthresh.components.size_filter import SizeFilter
from tiledthresh.components.space import Space
from tiledthresh.write.chunks import Codec


def compile_kernels(cleaning: bool) -> None:
    """Encode a tiny mask, and with `cleaning` also clean it, so that the kernels for that are compiled."""
    labels, whole = np.eye(64, dtype=np.uint8)[None], Region(0, 64, 0, 128)
    if cleaning:
        cleaner = SizeFilter(Space(whole), 2)
        blocks = [Block(labels, None, [(0, 0, 0)], core, core) for core in whole.tiles(64, 64)]
        cleaner.settled([pieces for block in blocks for pieces in cleaner.report(labels, block)])(labels, blocks[0])
    Codec(64, labels.dtype, NODATA, deflate=False).encode(labels[0])


if __name__ == "__main__":
    tune_process()
    compile_kernels("cleaning" in sys.argv)
