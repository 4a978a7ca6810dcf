"""Scores the `nuclei` preset on fluorescence, beside Li's method."""

from collections.abc import Iterator
from pathlib import Path
from statistics import mean

from benchmarks.quality.common import Counts, Poor, Row, labelled, run


def rows(folder: Path) -> Iterator[Row]:
    ours, rival, poor = [], [], []
    for path, truth in labelled(folder / "truth" / "nuclei"):
        mask, warnings = run(path, preset="nuclei")
        ours.append(Counts.of(mask, truth).f_measure)
        rival.append(Counts.of(run(path, method="li").mask, truth).f_measure)
        if ours[-1] < 50:
            poor.append(Poor(path.name, ours[-1], warnings))
    yield Row(
        "nuclei: mean F, worst image",
        f"{mean(ours):.1f}, {min(ours):.0f}",
        f"Li: {mean(rival):.1f}, {min(rival):.0f}",
        "90, 60",
        mean(ours) >= 90 and min(ours) >= 60,
        tuple(poor),
    )
