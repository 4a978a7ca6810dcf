"""Scores each preset against labelled public images, beside a simple rival.

The folder holds truth/sar, optical, nuclei, pages and tissue, and DIBCO 2009 in docs. Each image has its labels in
NAME_gt.png.
"""

import argparse
import os
import sys
from importlib import import_module
from pathlib import Path

from benchmarks.timing import print_table

SETS = ("sar", "water", "nuclei", "pages", "tissue")


def main():
    usual = os.environ.get("TILEDTHRESH_DATA", Path(__file__).parents[3] / "shared" / "data")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=usual, help="default: TILEDTHRESH_DATA")
    parser.add_argument("--only", choices=SETS, action="append")
    args = parser.parse_args()
    if not (args.folder / "truth").is_dir():
        sys.exit(f"{args.folder} has no folder 'truth'; name the folder of labelled images")
    rows = [row for name in args.only or SETS for row in import_module(f"benchmarks.quality.{name}").rows(args.folder)]
    print_table(
        ["preset", "ours", "a simple rival", "target", "met"],
        ([row.what, row.ours, row.rival, row.target, "yes" if row.met else "NO"] for row in rows),
    )
    print_table(
        ["images under 50", "score", "warning"],
        ([poor.name, f"{poor.score:.0f}", "; ".join(poor.warnings) or "none"] for row in rows for poor in row.poor),
    )


if __name__ == "__main__":
    main()
