"""Scores the `water` preset on chips of green and SWIR reflectance, and on a scene without atmospheric correction."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile

from benchmarks.quality.common import Counts, Poor, Row, labelled, run

RIVAL = {"method": "manual", "params": {"value": 0}}


def chips(folder: Path) -> Row:
    ours, rival, poor = [], [], []
    for path, truth in labelled(folder / "truth/optical"):
        outcome = run(path, preset="water", channel="nd:0,1")
        ours.append(counts := Counts.of(outcome.mask, truth))
        rival.append(Counts.of(run(path, channel="nd:0,1", **RIVAL).mask, truth))
        if counts.iou < 0.5:
            poor.append(Poor(f"optical/{path.stem}", 100 * counts.iou, outcome.warnings))
    pooled = Counts.pooled(ours)
    return Row(
        "water, optical: pooled IoU, dry ground marked",
        figures(pooled),
        f"index > 0: {figures(Counts.pooled(rival))}",
        "0.64, at most 2%",
        pooled.iou >= 0.64 and pooled.false_share <= 2,
        tuple(poor),
    )


def uncorrected(folder: Path) -> Row:
    path, truth = (
        folder / "geo/sen1floods11_S2.tif",
        tifffile.imread(folder / "geo/sen1floods11_gt.tif").astype(np.uint8),
    )
    ours, rival = (Counts.of(run(path, channel="nd:2,11", **each).mask, truth) for each in ({"preset": "water"}, RIVAL))
    what = "water, Sen1Floods11 at the top of the atmosphere: the same"
    return Row(what, figures(ours), f"index > 0: {figures(rival)}", "0.71", ours.iou >= 0.71)


def figures(counts: Counts) -> str:
    return f"{counts.iou:.3f}, {counts.false_share:.1f}%"


def rows(folder: Path) -> Iterator[Row]:
    yield chips(folder)
    yield uncorrected(folder)
