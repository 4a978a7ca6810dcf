"""Times the outlines of a gigapixel mask with a million objects, beside rasterio's `shapes` with the mask in memory.

We also measure the objects and write the file. The peer only counts its polygons, and keeps none.
"""

import statistics
import sys

from benchmarks import inputs
from benchmarks.objects import TILE, make_masks, ours
from benchmarks.timing import measure, print_table, time_and_memory

_RASTERIO = """
import sys, rasterio.features, tifffile
mask = tifffile.imread(sys.argv[1], maxworkers=2)
print(sum(1 for _ in rasterio.features.shapes(mask, mask, connectivity=8)))
"""


def main():
    parser = inputs.argument_parser(
        __doc__, side=32768, side_help=f"a multiple of {TILE}; rasterio takes 4 bytes a pixel"
    )
    parser.add_argument("--formats", nargs="+", choices=["gpkg", "geojson"], default=["gpkg", "geojson"])
    args = parser.parse_args()
    mask, small = make_masks(args)
    ours(small, args.folder / "objects.gpkg")  # so that the kernels are compiled
    peers, runs = [], {suffix: [] for suffix in args.formats}
    for _ in range(args.rounds):
        peers.append(measure(sys.executable, "-c", _RASTERIO, mask))
        for suffix, own in runs.items():
            own.append(ours(mask, args.folder / f"objects.{suffix}"))
    contestants = {f"`objects`, .{suffix}": own for suffix, own in runs.items()} | {"rasterio, in memory": peers}
    if len(counts := {int(run.output) for own in contestants.values() for run in own}) > 1:
        sys.exit(f"the counts of objects differ: {counts}")
    print_table(
        [f"{counts.pop():,} objects", "time", "peak memory", "time / rasterio's"],
        [[name, *_figures(own, peers)] for name, own in contestants.items()],
    )


def _figures(runs, peers):
    ratio = statistics.median(run.seconds / peer.seconds for run, peer in zip(runs, peers, strict=True))
    return *time_and_memory(runs), f"{ratio:.2f}"


if __name__ == "__main__":
    main()
