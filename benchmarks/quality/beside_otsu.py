"""Scores the presets on a few more labelled images, with plain Otsu beside them.

The folder holds docs/DIBCO*.png with *_gt.png, micro/nuclei.tif with nuclei_gt.tif, and
geo/sen1floods11_S1.tif, _S2.tif and _gt.tif.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import tiledthresh as tt
from benchmarks.timing import print_table
from tiledthresh.options import Execution
from tiledthresh.report.score import score


def scored(pairs, measure, invert, **options):
    with tempfile.TemporaryDirectory() as folder:
        found = []
        for source, truth in pairs:
            tt.run(source, mask := Path(folder) / "mask.zarr", overwrite=True, **options)
            found.append(score(mask, truth, invert, Execution()).measures()[measure])
    return np.mean(found)


def presets(folder):
    pages = [(str(truth).replace("_gt", ""), truth) for truth in sorted(folder.glob("docs/*_gt.png"))]
    nuclei, flood = folder / "micro/nuclei", folder / "geo/sen1floods11"
    jobs = (
        ("document", f"DIBCO, {len(pages)} pages", pages, "f_measure", {"foreground": "dark"}),
        ("nuclei", "fluorescent nuclei", [(f"{nuclei}.tif", f"{nuclei}_gt.tif")], "f_measure", {}),
        (
            "water-sar",
            "Sen1Floods11 VV",
            [(f"{flood}_S1.tif", f"{flood}_gt.tif")],
            "iou",
            {"channel": 0, "foreground": "dark"},
        ),
        ("water", "Sen1Floods11 S2, nd:2,11", [(f"{flood}_S2.tif", f"{flood}_gt.tif")], "iou", {"channel": "nd:2,11"}),
    )
    for preset, data, pairs, measure, options in jobs:
        figures = (scored(pairs, measure, preset == "document", preset=name, **options) for name in (preset, None))
        yield (
            preset,
            data,
            *(f"F {100 * each:.1f}" if measure == "f_measure" else f"IoU {each:.3f}" for each in figures),
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    print_table(["preset", "data", "the preset", "plain Otsu"], presets(folder))


if __name__ == "__main__":
    main()
