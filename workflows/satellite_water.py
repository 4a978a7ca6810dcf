"""Map open water in a satellite scene, as a COG, and report its area.

python workflows/satellite_water.py S2B_MSIL2A.zip water.tif --roi county.gpkg
python workflows/satellite_water.py B03.jp2 B11.jp2 water.tif --nodata 0
"""

import argparse
import sys

import tiledthresh as tt


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scene", help="a Sentinel-2 or Landsat product, a STAC item, or a file of the green band")
    parser.add_argument("infrared", nargs="?", help="after a green band: short-wave or near infrared")
    parser.add_argument("mask")
    parser.add_argument("--roi", help="a boundary, to which the mask is cropped")
    parser.add_argument("--nodata", help="if loose bands do not declare it; 0 for Sentinel-2")
    args = parser.parse_intermixed_args()

    bands = {"stack": [args.infrared], "channel": "nd:0,1"} if args.infrared else {}
    region = {"roi": args.roi, "crop": True} if args.roi else {}
    index = tt.open(args.scene, preset="water", nodata=args.nodata, **bands, **region)
    result = tt.run(index, args.mask, preset="water")
    for warning in result.warnings:
        print("warning:", warning, file=sys.stderr)

    water = result.pixels["foreground"]
    print(
        f"thresholds {result.estimates[0].thresholds}: {water:,} of {result.pixels['valid']:,} valid pixels are water"
    )
    if result.clouds is not None:
        print(f"{result.clouds:.1%} is hidden by clouds, their shadows and fill")
    if result.area_unit == "m2":
        print(f"{result.area / 1e6:.3f} km2")


if __name__ == "__main__":
    try:
        main()
    except tt.TiledThreshError as error:
        sys.exit(f"error: {error}")
