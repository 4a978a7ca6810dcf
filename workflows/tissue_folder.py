"""Find the tissue on every slide in a folder, and tabulate its area. A bad slide does not stop the rest.

python workflows/tissue_folder.py SLIDES OUT
"""

import argparse
import csv
import sys
from pathlib import Path

import tiledthresh as tt
from tiledthresh.batch import Item, find_sources, run_batch

SUFFIXES = {".svs", ".ndpi", ".qptiff", ".tif", ".tiff", ".zarr"}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("slides", type=Path)
    parser.add_argument("out", type=Path)
    args = parser.parse_args()
    if not args.slides.is_dir() or args.out.resolve() == args.slides.resolve():
        parser.error("SLIDES must be a folder, and OUT another one")
    named = sorted(path for path in args.slides.iterdir() if path.suffix.lower() in SUFFIXES)
    slides = [Item(source, Path(source).name, ".png") for source in find_sources(named).sources]
    rows = run_batch(slides, args.out, preset="tissue", overwrite=True, resume=True).rows if slides else ()
    args.out.mkdir(parents=True, exist_ok=True)
    with open(args.out / "tissue.csv", "w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(["slide", "tissue_pixels", "tissue_mm2", "warnings", "error"])
        for slide, row in zip(slides, rows, strict=True):
            name = f"'{slide.name}" if slide.name[0] in "=+-@" else slide.name  # which a spreadsheet would evaluate
            area = f"{row.area / 1e6:.4f}" if row.area_unit == "um2" else ""
            table.writerow([name, row.foreground_pixels, area, "; ".join(row.warnings), row.error])
            print(slide.name, row.error or f"{row.foreground_pixels:,} pixels of tissue")
    return 1 if any(row.error for row in rows) else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except tt.TiledThreshError as error:
        sys.exit(f"error: {error}")
