"""Work on an image larger than memory from Python: measure once, try methods, look at a part, write the whole.

python workflows/workstation.py IMAGE OUT
"""

import argparse
import sys
from pathlib import Path

import tiledthresh as tt
from tiledthresh.methods import Manual


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("image")
    parser.add_argument("out", type=Path)
    parser.add_argument("--channel")
    parser.add_argument("--memory", default="1GiB")
    args = parser.parse_args()

    image = tt.open(args.image, channel=args.channel)
    histogram = tt.histogram(image, memory=args.memory)  # the only pass that the choice needs
    args.out.mkdir(parents=True, exist_ok=True)
    histogram.save(args.out / "histogram.json")

    estimates = {name: tt.estimate(histogram, name) for name in ("otsu", "li", "triangle", "yen")}
    for name, estimate in estimates.items():
        print(f"{name:<9} thresholds {estimate.thresholds}, class weights {[round(w, 3) for w in estimate.weights]}")
    if not estimates["li"].thresholds:
        sys.exit("the image is blank")

    method = Manual(value=estimates["li"].thresholds[0])
    corner = tt.threshold(image, method)[..., :512, :512].compute()  # reads only the blocks that it needs
    print(f"{(corner == 1).mean():.1%} of the top left corner is foreground")

    result = tt.run(image, args.out / "mask.zarr", method, min_size=20, memory=args.memory, overwrite=True)
    print(f"{result.pixels['foreground']:,} foreground pixels in {args.out / 'mask.zarr'}")


if __name__ == "__main__":
    try:
        main()
    except tt.TiledThreshError as error:
        sys.exit(f"error: {error}")
