"""Scores tissue on brightfield slides, against model-labelled rectangles."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

from benchmarks.quality.common import Poor, Row, labelled, run

KINDS = {"tissue": 1, "pale": 2, "fat": 3, "glass": 10, "pen": 11, "border": 12}  # those from 10 up are background
TARGETS = {"tissue": 98, "pale": 90, "fat": 50, "glass": 98, "pen": 85, "border": 85}


def percent_right(mask: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """Return the percentage of pixels that the mask has right, for each kind that is labelled."""
    present = {kind: label for kind, label in KINDS.items() if (truth == label).any()}
    return {kind: 100 * np.mean((mask[truth == label] == 1) == (label < 10)) for kind, label in present.items()}


def means(scores: list[dict[str, float]]) -> dict[str, float]:
    return {kind: float(np.mean([each[kind] for each in scores if kind in each])) for kind in KINDS}


def clam(rgb: np.ndarray) -> np.ndarray:
    """CLAM's defaults, short of its contour filter: 8-bit saturation, a median of 7, above 8, and a closing of 4."""
    high, low = rgb.max(2).astype(float), rgb.min(2)
    saturated = np.rint(255 * (high - low) / np.maximum(high, 1)) > 8
    return ndimage.grey_closing(ndimage.uniform_filter(saturated, 7, float) > 0.5, 4)


def rows(folder: Path) -> Iterator[Row]:
    ours, theirs, poor = [], [], []
    for path, truth in labelled(folder / "truth/tissue"):
        outcome = run(path, preset="tissue")
        ours.append(scores := percent_right(outcome.mask, truth))
        theirs.append(percent_right(clam(tifffile.imread(path)), truth))
        poor += [Poor(f"{path.stem}: {kind}", score, outcome.warnings) for kind, score in scores.items() if score < 50]
    found = means(ours)
    yield Row(
        f"tissue: percent right of {', '.join(KINDS)}",
        _listed(found, 1),
        f"CLAM's recipe: {_listed(means(theirs))}",
        _listed(TARGETS),
        all(found[kind] >= least for kind, least in TARGETS.items()),
        tuple(poor),
    )


def _listed(figures, decimals: int = 0) -> str:
    return ", ".join(f"{each:.{decimals}f}" for each in figures.values())
