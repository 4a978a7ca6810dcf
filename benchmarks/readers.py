"""Times a run on a slide that is read through OpenSlide, beside OpenSlide just reading it on two threads."""

import statistics
import sys

import tifffile

from benchmarks import inputs
from benchmarks.timing import measure, ours, print_table, remove

_JUST_READ = """
import sys, openslide
from concurrent.futures import ThreadPoolExecutor
slide, step = openslide.OpenSlide(sys.argv[1]), 1024
width, height = slide.dimensions
corners = [(x, y) for y in range(0, height, step) for x in range(0, width, step)]
with ThreadPoolExecutor(2) as threads:
    print(len(list(threads.map(lambda corner: slide.read_region(corner, 0, (step, step)).size, corners))))
"""


def slide(args):
    """The JPEG mosaic of the other benchmarks, marked as Trestle's so that it takes OpenSlide's path."""
    plain = inputs.make(args, "slide", args.side)
    if (path := plain.with_name(f"trestle-{plain.name}")).exists():
        return path
    with tifffile.TiffFile(plain) as file:
        page = file.pages.first
        encoded = (data for data, _ in file.filehandle.read_segments(page.dataoffsets, page.databytecounts, sort=False))
        tifffile.imwrite(
            staged := path.with_suffix(".part"),
            encoded,
            shape=page.shape,
            dtype=page.dtype,
            tile=page.tile,
            compression="jpeg",
            photometric="ycbcr",
            bigtiff=True,
            metadata=None,
            software="MedScan",
            description="OverlapsXY=0 0",
        )
    return staged.rename(path)


def main():
    args = inputs.argument_parser(__doc__, side=32768).parse_args()
    source, mask = slide(args), args.folder / "slide-mask.zarr"
    runs, reads = [], []
    for _ in range(args.rounds):
        runs.append(ours(source, mask, "--workers", 2))
        reads.append(measure(sys.executable, "-c", _JUST_READ, source))
    remove(mask)
    seconds = [f"{statistics.median(each.seconds for each in rounds):.2f} s" for rounds in (runs, reads)]
    ratio = statistics.median(run.seconds / read.seconds for run, read in zip(runs, reads, strict=True))
    row = [f"slide of {args.side:,} a side", *seconds, f"{ratio:.2f}", f"{max(run.mib for run in runs):.0f} MiB"]
    print_table(["", "our run", "OpenSlide reading", "ratio", "our peak"], [row])


if __name__ == "__main__":
    main()
