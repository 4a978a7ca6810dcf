"""Scores the `document` preset on DIBCO pages, and on harder forms that are made from those of 2009."""

from collections.abc import Iterator
from pathlib import Path

import doxapy
import numpy as np
from PIL import Image
from scipy import ndimage

from benchmarks.quality.common import Counts, Poor, Row, labelled, run


def grey(path):
    return np.array(Image.open(path).convert("L"))


def pages_of_2009(folder):
    """Return the path and the ink of each DIBCO 2009 page. Their label files have ink as 0."""
    return [(path, truth == 0) for path, truth in labelled(folder / "docs")]


def isauvola(page):
    method, binary = doxapy.Binarization(doxapy.Binarization.Algorithms.ISAUVOLA), np.empty_like(page)
    method.initialize(page)
    method.to_binary(binary)
    return binary == 0


def _scanned(name, pages, mean, worst=0):
    ours, rival, poor = [], [], []
    for path, ink in pages:
        outcome = run(path, preset="document")
        ours.append(Counts.of(outcome.mask, ink).f_measure)
        rival.append(Counts.of(isauvola(grey(path)), ink).f_measure)
        if ours[-1] < 50:
            poor.append(Poor(path.stem, ours[-1], outcome.warnings))
    return Row(
        f"`document` on {name}: mean F, worst page",
        f"{np.mean(ours):.1f}, {min(ours):.0f}",
        f"Doxa's ISauvola: {np.mean(rival):.1f}, {min(rival):.0f}",
        f"{mean}, {worst}" if worst else f"{mean}",
        np.mean(ours) >= mean and min(ours) >= worst,
        tuple(poor),
    )


def scans(folder: Path) -> Iterator[Row]:
    yield _scanned("`pages`", labelled(folder / "truth/pages"), 87, 65)
    yield _scanned("DIBCO 2009", pages_of_2009(folder), 90)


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


def _mean_f(pages, **options):
    return np.mean([Counts.of(run(page, foreground="dark", **options).mask, ink).f_measure for page, ink in pages])


def harder_pages(folder: Path) -> Iterator[Row]:
    """Yield a row for each harder form of the pages. Its target is what `-m strokes --min-size 15` scores."""
    pages = [(grey(path), ink) for path, ink in pages_of_2009(folder)]
    forms = (
        ("0.6 times the size", _resized(0.6), 90.2),
        ("3 times the size", _resized(3), 88.6),
        ("fading ink", _fading, 91.1),
        ("a dark, noisy border", _bordered, 85.2),
    )
    for name, change, target in forms:
        changed = [change(page, ink, np.random.default_rng(0)) for page, ink in pages]
        changed = [(page.clip(0, 255).astype("u1"), ink) for page, ink in changed]
        ours = _mean_f(changed, preset="document")
        flattened, cells = _mean_f(changed, flatten=31, min_size=15), _mean_f(changed, method="chow-kaneko")
        rivals = f"flatten 31, Otsu, min-size 15: {flattened:.1f}; `chow-kaneko`: {cells:.1f}"
        yield Row(
            f"`document` on 2009 with {name}: mean F", f"{ours:.1f}", rivals, f"{target}", round(ours, 1) >= target
        )


def rows(folder: Path) -> Iterator[Row]:
    yield from scans(folder)
    yield from harder_pages(folder)
