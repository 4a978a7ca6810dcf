"""Find the tissue on every slide in a folder, and tabulate its area. A bad slide does not stop the rest.

python workflows/tissue_folder.py SLIDES OUT
"""

import argparse
import csv
import sys
from pathlib import Path

import tiledthresh as tt

SUFFIXES = {".svs", ".ndpi", ".qptiff", ".tif", ".tiff", ".zarr"}
MILLIMETRES = {"nanometer": 1e-6, "micrometer": 1e-3, "millimeter": 1}


def measure(slide: Path, out: Path) -> dict:
    result = tt.run(
        slide,
        out / f"{slide.name}.zarr",
        preset="tissue",
        preview=out / f"{slide.name}.png",
        overwrite=True,
        resume=True,
    )
    pixels, sizes = result.pixels["foreground"], tt.open(slide).pixel_size
    height, width = (size * MILLIMETRES.get(unit, 0) for size, unit in (sizes.get(axis, (0, None)) for axis in "yx"))
    area = f"{pixels * height * width:.4f}" if height * width else ""
    return {"tissue_pixels": pixels, "tissue_mm2": area, "warnings": "; ".join(result.warnings)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("slides", type=Path)
    parser.add_argument("out", type=Path)
    args = parser.parse_args()
    if not args.slides.is_dir() or args.out.resolve() == args.slides.resolve():
        parser.error("SLIDES must be a folder, and OUT another one")
    args.out.mkdir(parents=True, exist_ok=True)
    failures = 0
    with open(args.out / "tissue.csv", "w", newline="", encoding="utf-8") as file:
        table = csv.DictWriter(file, ["slide", "tissue_pixels", "tissue_mm2", "warnings", "error"])
        table.writeheader()
        for slide in sorted(path for path in args.slides.iterdir() if path.suffix.lower() in SUFFIXES):
            try:
                row = measure(slide, args.out)
            except tt.TiledThreshError as error:
                row, failures = {"error": str(error)}, failures + 1
            formula = slide.name.startswith(("=", "+", "-", "@"))  # which a spreadsheet would evaluate
            table.writerow({"slide": "'" * formula + slide.name, **row})
            file.flush()
            print(slide.name, row.get("error") or f"{row['tissue_pixels']:,} pixels of tissue")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
