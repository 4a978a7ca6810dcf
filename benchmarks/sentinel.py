"""Times mapping water in a zipped Sentinel-2 product, beside an in-memory script, and counts what --crop reads.

python -m benchmarks.sentinel --folder scratch [--side 10980]
"""

import argparse
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import rasterio
from rasterio.warp import transform_geom
from scipy import ndimage

from benchmarks.timing import measure, ours, print_table, remove

CRS, WEST, NORTH = "EPSG:32633", 300_000, 5_400_000
SAFE = "S2B_MSIL2A_20230614T101031_N0509_R022_T33UUP_20230614T161845.SAFE"
METRES = {"B03": 10, "B11": 20, "SCL": 20}
IMAGES = {band: f"GRANULE/L2A/IMG_DATA/R{size}m/T33UUP_{band}_{size}m" for band, size in METRES.items()}
STORED = {"B03": (1700, 1600), "B11": (1150, 3000)}  # over water and over land

# The same index, cloud mask and kind of output. Otsu's threshold and no clean-up are less work than the preset does.
PEER = """
import sys, numpy as np, rasterio
from skimage.filters import threshold_otsu
def read(name):
    with rasterio.open(name) as file:
        return file.read(1), file.crs, file.transform
def doubled(image):
    return image.repeat(2, 0).repeat(2, 1)
(green, crs, transform), (swir, *_), (scl, *_) = map(read, sys.argv[2:])
swir = doubled(swir)
valid = (green > 0) & (swir > 0) & doubled(~np.isin(scl, (0, 1, 3, 8, 9, 10)))
green, swir = ((band.astype("f4") - 1000) / 10000 for band in (green, swir))
with np.errstate(all="ignore"):
    index = (green - swir) / (green + swir)
valid &= np.isfinite(index)
mask = np.where(valid, index > threshold_otsu(index[valid]), np.uint8(255))
profile = dict(driver="COG", count=1, dtype="uint8", nodata=255, compress="deflate", resampling="nearest")
with rasterio.open(sys.argv[1], "w", height=len(mask), width=len(mask), crs=crs, transform=transform, **profile) as out:
    out.write(mask, 1)
print(np.count_nonzero(mask == 1))
"""

# Through a server of its own, which counts the bytes that it sends.
COUNTER = """
import sys, tiledthresh as tt
from pathlib import Path
from tests.support.servers import serving
product = Path(sys.argv[1])
with serving(product.parent) as server:
    tt.run(f"{server.url}/{product.name}", sys.argv[2], preset="water", roi=sys.argv[3], crop=True)
    print(sum(server.sent))
"""


def patches(side: int, seed: int, level: float) -> np.ndarray:
    """Blobs of a few kilometres, on the 20 m grid."""
    coarse = np.random.default_rng(seed).normal(size=(side // 100 + 2,) * 2).astype("f4")
    return ndimage.zoom(coarse, side / len(coarse), order=1) > level


def pixels(band: str, side: int) -> np.ndarray:
    water, cloud = patches(side // 2, 1, 0.6), patches(side // 2, 2, 0.9)
    if band == "SCL":
        return np.select([cloud, water], [np.uint8(9), np.uint8(6)], np.uint8(4))
    values = np.select([cloud, water], [np.uint16(7000), np.uint16(STORED[band][0])], np.uint16(STORED[band][1]))
    if METRES[band] == 10:
        values = values.repeat(2, 0).repeat(2, 1)
    return values + np.random.default_rng(METRES[band]).integers(0, 128, values.shape, "u2")


def metadata() -> str:
    images = "".join(f"<IMAGE_FILE>{name}</IMAGE_FILE>" for name in IMAGES.values())
    offsets = "".join(f'<BOA_ADD_OFFSET band_id="{band}">-1000</BOA_ADD_OFFSET>' for band in range(13))
    steps = "<BOA_QUANTIFICATION_VALUE>10000</BOA_QUANTIFICATION_VALUE>"
    return f"<Level-2A_User_Product>{images}{steps}{offsets}</Level-2A_User_Product>"


def make(folder: Path, side: int) -> Path:
    """Only the three images that are used, which makes the share of bytes read larger than in a whole product."""
    product, image = folder / f"sentinel-{side}.zip", folder / "band.jp2"
    if product.exists():
        return product
    options = {"driver": "JP2OpenJPEG", "reversible": "YES", "quality": 100, "blockxsize": 1024, "blockysize": 1024}
    with zipfile.ZipFile(unfinished := product.with_suffix(".part"), "w") as archive:
        archive.writestr(f"{SAFE}/MTD_MSIL2A.xml", metadata())
        for band, size in METRES.items():
            values, place = pixels(band, side), rasterio.Affine(size, 0, WEST, 0, -size, NORTH)
            with rasterio.open(
                image,
                "w",
                width=len(values),
                height=len(values),
                count=1,
                crs=CRS,
                transform=place,
                dtype=values.dtype,
                **options,
            ) as file:
                file.write(values, 1)
            archive.write(image, f"{SAFE}/{IMAGES[band]}.jp2")
    image.unlink()
    return unfinished.rename(product)


def share_read(product: Path, side: int) -> float:
    """Of the zip's bytes, for a square in the middle that is a hundredth of the scene."""
    near, far = 4.5 * side, 5.5 * side  # in metres
    ring = [(WEST + x, NORTH - y) for x, y in ((near, near), (far, near), (far, far), (near, far), (near, near))]
    roi, mask = product.with_name("square.geojson"), product.with_name("cropped.tif")
    shape = transform_geom(CRS, "EPSG:4326", {"type": "Polygon", "coordinates": [ring]})
    roi.write_text(json.dumps({"type": "Feature", "properties": {}, "geometry": shape}))
    remove(mask)
    sent = subprocess.check_output([sys.executable, "-c", COUNTER, product, mask, roi], cwd=Path(__file__).parents[1])
    return int(sent) / product.stat().st_size


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, required=True, help="where the product is made and kept")
    parser.add_argument("--side", type=int, default=10980, help="in pixels of 10 m; even")
    args = parser.parse_args()
    folder = args.folder.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    product = make(folder, args.side)

    own = ours(product, folder / "ours.tif", "--preset", "water")
    members = [f"/vsizip/{product}/{SAFE}/{name}.jp2" for name in IMAGES.values()]
    peer = measure(sys.executable, "-c", PEER, folder / "peer.tif", *members)
    water, expected = json.loads(own.output)["pixels"]["foreground"], int(peer.output)
    if abs(water - expected) > 0.01 * expected:
        sys.exit(f"the masks differ: {water:,} pixels of water beside the script's {expected:,}")
    rows = [(name, f"{run.seconds:.1f}", f"{run.mib:.0f}") for name, run in (("ours", own), ("in memory", peer))]
    ratios = ("ours / in memory", f"{own.seconds / peer.seconds:.2f}", f"{own.mib / peer.mib:.2f}")
    print_table((f"{args.side} pixels a side", "seconds", "peak MiB"), [*rows, ratios])
    print(f"\nwith --crop to 1% of the scene, {share_read(product, args.side):.1%} of the zip's bytes are read")


if __name__ == "__main__":
    main()
