"""Times an expression over two scenes beside NumPy in memory, and a mosaic across two UTM zones beside a warped VRT.

python -m benchmarks.combining --folder scratch [--quick]
"""

import argparse
import statistics
import sys
from pathlib import Path

import numpy as np
import rasterio
from rasterio.warp import transform

from benchmarks.sentinel import patches
from benchmarks.timing import Measured, measure, ours, print_table, remove, time_and_memory

WEST_ZONE, EAST_ZONE, NORTH = "EPSG:32632", "EPSG:32633", 5_400_000
BORDER = 720_000  # the easting in the western zone at which the two zones meet
DNBR = "nd(pre.nir, pre.swir22) - nd(nir, swir22)"

# The same index, no-data and kind of output.
IN_MEMORY = """
import sys, numpy as np, rasterio
def burn_ratio(name):
    with rasterio.open(name) as file:
        nir, swir = file.read(out_dtype="f4")
        with np.errstate(all="ignore"):
            return (nir - swir) / (nir + swir), (nir != 0) & (swir != 0), file.crs, file.transform
(post, valid, crs, transform), (pre, pre_valid, *_) = map(burn_ratio, sys.argv[2:])
mask = np.where(valid & pre_valid, pre - post > 0.27, np.uint8(255))
profile = dict(driver="COG", count=1, dtype="uint8", nodata=255, compress="deflate", resampling="nearest")
with rasterio.open(sys.argv[1], "w", height=len(mask), width=len(mask), crs=crs, transform=transform, **profile) as out:
    out.write(mask, 1)
"""

# What gdalwarp -of VRT and gdalbuildvrt do, on the first scene's grid. In a VRT the last source wins.
WARPED_VRT = """
import math, sys, rasterio, rasterio.shutil
from rasterio.vrt import WarpedVRT
from rasterio.warp import transform_bounds
from xml.sax.saxutils import escape
out, first, second = sys.argv[1:]
warped = out.removesuffix(".vrt") + "-warped.vrt"
with rasterio.open(first) as base, rasterio.open(second) as other:
    west, south, east, north = transform_bounds(other.crs, base.crs, *other.bounds)
    (x0, y0), (x1, y1) = ~base.transform * (west, north), ~base.transform * (east, south)
    x0, y0, x1, y1 = math.floor(x0), math.floor(y0), math.ceil(x1), math.ceil(y1)
    place = base.transform * rasterio.Affine.translation(x0, y0)
    with WarpedVRT(other, crs=base.crs, transform=place, width=x1 - x0, height=y1 - y0) as vrt:
        rasterio.shutil.copy(vrt, warped, driver="VRT")
    left, top, right, bottom = min(x0, 0), min(y0, 0), max(x1, base.width), max(y1, base.height)
    sources = "".join(
        f'<ComplexSource><SourceFilename>{escape(name)}</SourceFilename><SourceBand>1</SourceBand><NODATA>0</NODATA>'
        f'<SrcRect xOff="0" yOff="0" xSize="{width}" ySize="{height}"/>'
        f'<DstRect xOff="{x - left}" yOff="{y - top}" xSize="{width}" ySize="{height}"/></ComplexSource>'
        for name, x, y, width, height in ((warped, x0, y0, x1 - x0, y1 - y0), (first, 0, 0, base.width, base.height))
    )
    terms = ", ".join(map(str, (base.transform * rasterio.Affine.translation(left, top)).to_gdal()))
    with open(out, "w") as file:
        file.write(
            f'<VRTDataset rasterXSize="{right - left}" rasterYSize="{bottom - top}"><SRS>{base.crs}</SRS>'
            f'<GeoTransform>{terms}</GeoTransform><VRTRasterBand dataType="UInt16" band="1">'
            f'<NoDataValue>0</NoDataValue>{sources}</VRTRasterBand></VRTDataset>'
        )
"""


def scene(path: Path, side: int, levels: dict, seed: int, crs: str, west: float, north: float) -> Path:
    """Write a scene unless it exists. `levels` has each band's value inside and outside its patches."""
    if path.exists():
        return path
    inside, rng = patches(side, seed, 0.3), np.random.default_rng(seed)
    profile = {"driver": "GTiff", "tiled": True, "blockxsize": 512, "blockysize": 512, "compress": "deflate"}
    profile |= {"crs": crs, "transform": rasterio.Affine(10, 0, west, 0, -10, north), "nodata": 0, "predictor": 2}
    staged = path.with_suffix(".part")
    with rasterio.open(staged, "w", width=side, height=side, count=len(levels), dtype="uint16", **profile) as file:
        bands = np.stack([np.where(inside, *np.array(each, "u2")) for each in levels.values()])
        bands += rng.integers(0, 128, bands.shape, "u2")
        bands[:, : side // 20, : side // 20] = 0
        file.write(bands)
        file.descriptions = tuple(levels)
    return staged.rename(path)


def check_masks(own: Path, peer: Path, allowed: float) -> None:
    """Exit unless the masks have one grid, and differ in no more than this share of the pixels."""
    with rasterio.open(own) as first, rasterio.open(peer) as second:
        if (first.shape, first.transform) != (second.shape, second.transform):
            sys.exit(f"{own} and {peer} are on different grids")
        share = np.mean(first.read(1) != second.read(1))
    if share > allowed:
        sys.exit(f"{own} and {peer} differ in {share:.3%} of their pixels")


def dnbr(folder: Path, side: int) -> tuple[Measured, Measured]:
    place = (WEST_ZONE, 400_000, NORTH)
    pre = scene(folder / f"pre-{side}.tif", side, {"nir": (3200, 3000), "swir22": (900, 1000)}, 1, *place)
    post = scene(folder / f"post-{side}.tif", side, {"nir": (1500, 3000), "swir22": (2200, 1000)}, 2, *place)
    own_mask, peer_mask = folder / "dnbr-ours.tif", folder / "dnbr-peer.tif"
    peer = measure(sys.executable, "-c", IN_MEMORY, peer_mask, post, pre)
    own = ours(post, own_mask, "--with", f"pre={pre}", "--channel", DNBR, "-m", "manual", "-p", "value=0.27")
    check_masks(own_mask, peer_mask, allowed=0)
    return own, peer


def mosaic(folder: Path, side: int) -> tuple[Measured, Measured]:
    """Two scenes that overlap by a tenth, as neighbouring Sentinel-2 tiles do."""
    tiles, levels = folder / f"zones-{side}", {"nir": (500, 3000)}
    tiles.mkdir(exist_ok=True)
    (west,), (north,) = transform(WEST_ZONE, EAST_ZONE, [BORDER - side], [NORTH])
    first = scene(tiles / "a.tif", side, levels, 3, WEST_ZONE, BORDER - 10 * side, NORTH)
    second = scene(tiles / "b.tif", side, levels, 4, EAST_ZONE, round(west, -1), round(north, -1))
    own_mask, peer_mask, vrt = folder / "mosaic-ours.tif", folder / "mosaic-peer.tif", folder / "mosaic.vrt"
    remove(vrt)
    built, run = measure(sys.executable, "-c", WARPED_VRT, vrt, first, second), ours(vrt, peer_mask)
    own = ours(tiles, own_mask, "--mosaic")
    check_masks(own_mask, peer_mask, allowed=0.002)  # GDAL places pixels only to within an eighth of one
    return own, Measured(built.seconds + run.seconds, max(built.mib, run.mib), run.output)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, required=True, help="where the scenes are made and kept")
    parser.add_argument("--side", type=int, default=10980, help="of each scene, in pixels")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--quick", action="store_true", help="small scenes and one round, to see that it works")
    args = parser.parse_args()
    side, rounds = (600, 1) if args.quick else (args.side, args.rounds)
    folder = args.folder.resolve()
    folder.mkdir(parents=True, exist_ok=True)

    rows = []
    for job, name, peer_name, aim in ((dnbr, "dNBR", "NumPy in memory", 0.8), (mosaic, "mosaic", "warped VRT", 1.0)):
        own, peer = zip(*(job(folder, side) for _ in range(rounds)), strict=True)
        ratio = statistics.median(a.seconds / b.seconds for a, b in zip(own, peer, strict=True))
        rows.append((name, *time_and_memory(own), peer_name, *time_and_memory(peer), f"{ratio:.2f}", aim))
    print_table((f"{side} pixels a side", "ours", "peak", "beside", "its time", "its peak", "ratio", "aim"), rows)


if __name__ == "__main__":
    main()
