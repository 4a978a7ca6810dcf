"""Map open water from a green and an infrared band, as a COG, and report its area.

python workflows/satellite_water.py B03.jp2 B11.jp2 water.tif --nodata 0
"""

import argparse
import sys

import tiledthresh as tt


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("green")
    parser.add_argument("infrared", help="short-wave or near infrared, on the same grid")
    parser.add_argument("mask")
    parser.add_argument("--nodata", help="if the files do not declare it; 0 for Sentinel-2")
    args = parser.parse_args()

    index = tt.open(args.green, stack=[args.infrared], channel="nd:0,1", nodata=args.nodata)
    result = tt.run(index, args.mask, preset="water")
    for warning in result.warnings:
        print("warning:", warning, file=sys.stderr)

    water = result.pixels["foreground"]
    print(
        f"thresholds {result.estimates[0].thresholds}: {water:,} of {result.pixels['valid']:,} valid pixels are water"
    )
    (height, unit), (width, _) = (index.pixel_size.get(axis, (0, None)) for axis in "yx")
    if unit == "meter":
        print(f"{water * height * width / 1e6:.3f} km2")


if __name__ == "__main__":
    try:
        main()
    except tt.TiledThreshError as error:
        sys.exit(f"error: {error}")
