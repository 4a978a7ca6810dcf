"""Times a whole `run` on a COG behind a server that delays every answer, beside the same file on disk."""

import statistics
import time
import warnings

import rasterio.shutil

from benchmarks import inputs
from benchmarks.timing import ours, print_table, remove, time_and_memory
from tests.support.servers import serving


def make_cog(args):
    path = args.folder / f"cog-{args.side}.tif"
    if not path.exists():
        staged = path.with_suffix(".part")
        placed = path.with_suffix(".vrt")  # with a georeference, opening also looks for sidecars
        rasterio.shutil.copy(inputs.make(args, "scene16", args.side).resolve(), placed, driver="VRT")
        with warnings.catch_warnings(action="ignore"), rasterio.open(placed, "r+") as file:
            file.crs, file.transform = "EPSG:32633", rasterio.Affine(10, 0, 500000, 0, -10, 4100000)
        rasterio.shutil.copy(
            placed,
            staged,
            driver="COG",
            compress="deflate",
            level=1,
            resampling="nearest",
            num_threads="all_cpus",
        )
        staged.rename(path)
    return path


def main():
    parser = inputs.argument_parser(__doc__, side=16384)
    parser.add_argument("--delay", type=float, default=0.04, help="seconds before each answer")
    args = parser.parse_args()
    source, mask, rows = make_cog(args), args.folder / "remote-mask.zarr", []
    with serving(args.folder) as server:
        asked = []
        server.fault = lambda request: asked.append(request.path) or time.sleep(args.delay)
        for _ in range(args.rounds):
            asked.clear()
            rows.append((ours(source, mask), ours(f"{server.url}/{source.name}", mask)))
    remove(mask)
    local, remote = (", ".join(time_and_memory(runs)) for runs in zip(*rows, strict=True))
    ratio = statistics.median(far.seconds / near.seconds for near, far in rows)
    print_table(["local", "remote", "requests", "ratio of time"], [[local, remote, len(asked), f"{ratio:.2f}"]])


if __name__ == "__main__":
    main()
