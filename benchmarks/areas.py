"""Times `areas` on a gigapixel mask with 10,000 polygons, beside exactextract and rasterstats."""

import csv
import json
import math
import statistics
import sys

import numpy as np
import pyogrio.raw
import rasterio
import shapely

from benchmarks import inputs
from benchmarks.objects import write_mask
from benchmarks.timing import measure, print_table, remove, time_and_memory

CRS, PLACE = "EPSG:32633", rasterio.Affine(10, 0, 300000, 0, -10, 5000000)
# Each peer prints the sum of the foreground in all the polygons.
PEERS = {
    "exactextract": """
import sys, exactextract
print(sum(each["properties"]["sum"] for each in exactextract.exact_extract(*sys.argv[1:], ["count", "sum"])))
""",
    "rasterstats": """
import sys, rasterstats
rows = rasterstats.zonal_stats(sys.argv[2], sys.argv[1], stats=["count", "sum"], nodata=255)
print(sum(each["sum"] or 0 for each in rows))
""",
}


def write_districts(path, side, count):
    """Polygons that fill the scene without overlap, with some 60 corners each, in the order of their rows."""
    centres = np.random.default_rng(0).uniform(0, side, (count, 2))
    centres = centres[np.lexsort((centres[:, 0], centres[:, 1] // (side / math.sqrt(count))))]
    scene = shapely.box(0, 0, side, side)
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(centres), extend_to=scene, ordered=True))
    cells = shapely.segmentize(shapely.intersection(cells, scene), side / math.sqrt(count) / 15)
    cells = shapely.transform(cells, lambda points: points * (PLACE.a, PLACE.e) + (PLACE.c, PLACE.f))
    remove(path)
    pyogrio.raw.write(path, shapely.to_wkb(cells), [np.arange(count)], ["code"], crs=CRS, geometry_type="Polygon")


def ours(mask, districts, out):
    remove(out)
    run = measure(sys.executable, "-m", "tiledthresh", "areas", mask, out, "--by", districts, "--workers", 2)
    with out.open(newline="") as file:
        return run._replace(output=str(sum(int(row["foreground"]) for row in csv.DictReader(file))))


def main():
    parser = inputs.argument_parser(__doc__, side=32768, side_help="a multiple of 512")
    parser.add_argument("--count", type=int, default=10000, help="of the polygons")
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    mask, districts = args.folder / f"areas-{args.side}.tif", args.folder / "districts.gpkg"
    if not mask.exists():
        write_mask(mask, args.side)
        with rasterio.open(mask, "r+") as file:
            file.crs, file.transform = CRS, PLACE
    write_districts(districts, args.side, args.count)
    ours(mask, districts, args.folder / "areas.csv")  # so that the kernels are compiled

    runs = {name: [] for name in ("tiledthresh", *PEERS)}
    for _ in range(args.rounds):
        runs["tiledthresh"].append(ours(mask, districts, args.folder / "areas.csv"))
        for name, script in PEERS.items():
            runs[name].append(measure(sys.executable, "-c", script, mask, districts))
    # exactextract weighs the pixels on an edge, and rasterstats may give those on a shared edge to both sides.
    totals = [json.loads(each[0].output) for each in runs.values()]
    if not np.allclose(totals, totals[0], rtol=1e-3):
        sys.exit(f"the sums of the foreground differ: {totals}")
    seconds = {name: statistics.median(run.seconds for run in each) for name, each in runs.items()}
    rows = [(name, *time_and_memory(runs[name]), f"{seconds['tiledthresh'] / seconds[name]:.2f}") for name in runs]
    print_table(("", "time", "peak memory", "ours over it"), rows)


if __name__ == "__main__":
    main()
