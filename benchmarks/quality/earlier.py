"""Each preset against public ground truth, with plain Otsu beside it.

The folder holds docs/DIBCO*.png with *_gt.png, micro/nuclei.tif with nuclei_gt.tif, and
geo/sen1floods11_S1.tif, _S2.tif and _gt.tif. Pages are also tried in harder forms that are made from them.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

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


def _resized(factor):
    def change(page, ink, rng):
        size = (int(page.shape[1] * factor), int(page.shape[0] * factor))
        return np.asarray(Image.fromarray(page).resize(size)), np.asarray(
            Image.fromarray(ink * np.uint8(255)).resize(size)
        ) > 127

    return change


def _fading(page, ink, rng):
    paper = ndimage.uniform_filter(ndimage.grey_closing(page, 61).astype(float), 61)
    return paper + (page - paper) * np.linspace(1, 0.4, page.shape[1]) + rng.normal(0, 2, page.shape), ink


def _bordered(page, ink, rng):
    framed = rng.normal(25, 5, np.add(page.shape, 140))
    framed[70:-70, 70:-70] = page
    return framed, np.pad(ink, 70)


def harder_pages(folder):
    pages = [
        (
            np.asarray(Image.open(str(truth).replace("_gt", "")).convert("L")),
            np.asarray(Image.open(truth).convert("L")) == 0,
        )
        for truth in sorted(folder.glob("docs/*_gt.png"))
    ]
    recipes = ({"preset": "document"}, {"flatten": 31, "min_size": 15}, {"method": "chow-kaneko"})
    forms = {
        "0.6 times the size": _resized(0.6),
        "3 times the size": _resized(3),
        "fading ink": _fading,
        "a dark, noisy border": _bordered,
    }
    for name, change in forms.items():
        changed = [change(page, ink, np.random.default_rng(0)) for page, ink in pages]
        figures = []
        for options in recipes:
            masks = [
                (tt.threshold(page.clip(0, 255).astype("u1"), foreground="dark", **options).compute() == 1, ink)
                for page, ink in changed
            ]
            figures.append(np.mean([200 * (mask & ink).sum() / (mask.sum() + ink.sum()) for mask, ink in masks]))
        yield name, *(f"{each:.1f}" for each in figures)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    print_table(["preset", "data", "the preset", "plain Otsu"], presets(folder))
    print_table(
        ["the pages with", "`document`", "flatten 31, Otsu, min-size 15", "`chow-kaneko`"], harder_pages(folder)
    )


if __name__ == "__main__":
    main()
