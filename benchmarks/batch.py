"""Times `batch --preset tissue --resolution 8um` over links to one pyramidal JPEG slide."""

import json
import math
import sys
from functools import cache
from pathlib import Path

import imagecodecs
import numpy as np
import PIL.Image
import tifffile

from benchmarks.inputs import argument_parser, pattern
from benchmarks.timing import measure, ours, print_table, remove

TILE, MICROMETRES = 256, 0.25
OPTIONS = ("--preset", "tissue", "--resolution", "8um")


def _tiles(pixels, side):
    """The encoded tiles of a level: the pixels stretched over it, or repeated where it is far larger than they are."""
    if side <= 2 * len(pixels):
        pixels = np.asarray(PIL.Image.fromarray(pixels).resize((side, side), PIL.Image.Resampling.BOX))

    @cache
    def encoded(y, x):
        rows, columns = (np.arange(at, at + TILE) % size for at, size in zip((y, x), pixels.shape, strict=False))
        return bytes(imagecodecs.jpeg8_encode(pixels[np.ix_(rows, columns)], level=80))

    down, across = (math.ceil(size / TILE) * TILE for size in pixels.shape[:2])
    return (encoded(y % down, x % across) for y in range(0, side, TILE) for x in range(0, side, TILE))


def make_slide(args) -> Path:
    """Each level is a quarter of the side of the one before, as scanners write them. So 8um reads 4um pixels."""
    path = args.folder / f"pyramid-{args.side}-{args.slide.stem if args.slide else 'generated'}.tif"
    if path.exists():
        return path
    args.folder.mkdir(parents=True, exist_ok=True)
    with tifffile.TiffWriter(staged := path.with_suffix(".part"), bigtiff=True) as file:
        for factor in (1, 4, 16, 64):
            side = args.side // factor
            file.write(
                _tiles(pattern("slide", args.slide), side),
                shape=(side, side, 3),
                dtype=np.uint8,
                tile=(TILE, TILE),
                compression="jpeg",
                photometric="ycbcr",
                subfiletype=0 if factor == 1 else 1,
                resolution=(1e4 / MICROMETRES / factor,) * 2,
                resolutionunit="CENTIMETER",
                metadata=None,
            )
    return staged.rename(path)


def main() -> None:
    parser = argument_parser(__doc__, side=32768)
    parser.add_argument("--count", type=int, default=50)
    args = parser.parse_args()
    slide, cohort, out = make_slide(args), args.folder / "cohort", args.folder / "cohort-masks"
    remove(cohort)
    cohort.mkdir()
    for number in range(args.count):
        (cohort / f"slide-{number}.tif").symlink_to(slide.resolve())

    def batch():
        return measure(sys.executable, "-m", "tiledthresh", "batch", cohort, "--out", out, "--json", *OPTIONS)

    def afresh():
        remove(out)
        return batch()

    ours(slide, args.folder / "alone.zarr", *OPTIONS)  # compiles the kernels
    alone = min(ours(slide, args.folder / "alone.zarr", *OPTIONS) for _ in range(args.rounds))
    first, again = min(afresh() for _ in range(args.rounds)), batch()
    expected = json.loads(alone.output)["pixels"]["foreground"]
    assert [each["foreground_pixels"] for each in json.loads(first.output)["sources"]] == [expected] * args.count
    rows = [
        ("`run` on one slide, without a preview", alone.seconds, alone.mib),
        ("`batch` again, with all done", again.seconds / args.count, again.mib),
        (f"`batch` over {args.count} slides, with previews", first.seconds / args.count, first.mib),
    ]
    print_table(("", "seconds a slide", "peak MiB"), [(name, f"{each:.2f}", f"{mib:.0f}") for name, each, mib in rows])


if __name__ == "__main__":
    main()
