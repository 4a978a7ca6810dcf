"""Compiles the kernels of a run's later passes, whatever its pixels' type, and so leaves them in the cache.

python -m tiledthresh.cli.precompile_worker [cleaning]
"""

import sys

import numpy as np

from tiledthresh.block import NODATA, Block, Region
from tiledthresh.cli.process import tune
from tiledthresh.components.size_filter import Cleaner
from tiledthresh.components.space import Space
from tiledthresh.write.chunks import Codec


def rehearse(cleaning: bool) -> None:
    labels, whole = np.eye(64, dtype=np.uint8)[None], Region(0, 64, 0, 128)
    if cleaning:
        cleaner = Cleaner(Space(whole), 2)
        blocks = [Block(labels, None, [(0, 0, 0)], core, core) for core in whole.tiles(64, 64)]
        cleaner.settled([pieces for block in blocks for pieces in cleaner.report(labels, block)])(labels, blocks[0])
    Codec(64, labels.dtype, NODATA, deflate=False).encode(labels[0])


if __name__ == "__main__":
    tune()
    rehearse("cleaning" in sys.argv)
