"""The outlines of a gigapixel mask with a million objects, beside rasterio's `shapes` with the mask in memory.

We also measure the objects and write the file. The peer only counts its polygons, and keeps none.
"""

import argparse
import statistics
import sys

from benchmarks import inputs
from benchmarks.objects import TILE, ours, write_mask
from benchmarks.timing import measure, print_table

_RASTERIO = """
import sys, rasterio.features, tifffile
mask = tifffile.imread(sys.argv[1], maxworkers=2)
print(sum(1 for _ in rasterio.features.shapes(mask, mask, connectivity=8)))
"""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    inputs.add_arguments(parser)
    parser.add_argument("--side", type=int, default=32768, help=f"a multiple of {TILE}; rasterio takes 4 bytes a pixel")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--formats", nargs="+", choices=["gpkg", "geojson"], default=["gpkg", "geojson"])
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    mask, small = args.folder / f"objects-{args.side}.tif", args.folder / "objects-small.tif"
    if not mask.exists():
        write_mask(mask, args.side)
    write_mask(small, TILE)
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
    seconds = statistics.median(run.seconds for run in runs)
    ratio = statistics.median(run.seconds / peer.seconds for run, peer in zip(runs, peers, strict=True))
    return f"{seconds:.1f} s", f"{max(run.mib for run in runs):.0f} MiB", f"{ratio:.2f}"


if __name__ == "__main__":
    main()
