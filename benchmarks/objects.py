"""Times `objects` on a gigapixel mask with a million objects, beside OpenCV with the mask in memory."""

import json
import statistics
import sys

import imagecodecs
import numpy as np
import tifffile

from benchmarks import inputs
from benchmarks.timing import measure, print_table, remove, time_and_memory

CELL = 32  # pixels a side for each object
TILE = 512
_OPENCV = """
import sys, cv2, tifffile
mask = tifffile.imread(sys.argv[1], maxworkers=2)
print(cv2.connectedComponentsWithStats(mask, connectivity=8, ltype=cv2.CV_32S)[0] - 1)
"""


def write_mask(path, side):
    """Discs of many sizes, a few of which touch. Some lie across every edge of a tile."""
    rng, cells = np.random.default_rng(0), inputs.PATTERN // CELL
    y, x, radius = (
        rng.uniform(low, high, (cells, cells)).repeat(CELL, 0).repeat(CELL, 1)
        for low, high in ((12, 20), (12, 20), (4, 13))
    )
    rows, columns = np.indices(y.shape) % CELL
    pattern = np.roll(np.hypot(rows - y, columns - x) < radius, (CELL // 2, CELL // 2), (0, 1)).astype(np.uint8)
    count = inputs.PATTERN // TILE
    tiles = [
        [imagecodecs.zlib_encode(tile.copy()) for tile in np.hsplit(row, count)] for row in np.vsplit(pattern, count)
    ]
    tifffile.imwrite(
        partial := path.with_suffix(".partial"),
        (bytes(tiles[row % count][column % count]) for row, column in np.ndindex(side // TILE, side // TILE)),
        shape=(side, side),
        dtype=np.uint8,
        tile=(TILE, TILE),
        compression="zlib",
    )
    partial.rename(path)


def make_masks(args):
    """Return the paths of the mask to time, and of a small one that serves to compile the kernels."""
    args.folder.mkdir(parents=True, exist_ok=True)
    mask, small = args.folder / f"objects-{args.side}.tif", args.folder / "objects-small.tif"
    if not mask.exists():
        write_mask(mask, args.side)
    write_mask(small, TILE)
    return mask, small


def ours(mask, out):
    remove(out)
    run = measure(sys.executable, "-m", "tiledthresh", "objects", mask, out, "--json", "--workers", 2)
    remove(out)
    return run._replace(output=str(json.loads(run.output)["objects"]))


def main():
    args = inputs.argument_parser(
        __doc__, side=32768, side_help=f"a multiple of {TILE}; OpenCV takes 5 bytes a pixel"
    ).parse_args()
    mask, small = make_masks(args)
    for name in ("objects.csv", "objects.zarr"):  # so that the kernels are compiled
        ours(small, args.folder / name)
    contestants = {
        "`objects`, CSV": lambda: ours(mask, args.folder / "objects.csv"),
        "OpenCV, in memory": lambda: measure(sys.executable, "-c", _OPENCV, mask),
        "`objects`, label image": lambda: ours(mask, args.folder / "objects.zarr"),
    }
    rounds = [[run() for run in contestants.values()] for _ in range(args.rounds)]
    if len(counts := {int(run.output) for runs in rounds for run in runs}) > 1:
        sys.exit(f"the counts of objects differ: {counts}")
    rows = [[name, *time_and_memory(runs)] for name, runs in zip(contestants, zip(*rounds, strict=True), strict=True)]
    ratio = statistics.median(table.seconds / peer.seconds for table, peer, _ in rounds)
    print_table([f"{counts.pop():,} objects", "time", "peak memory"], [*rows, ["CSV / OpenCV", f"{ratio:.2f}", ""]])


if __name__ == "__main__":
    main()
