"""Scores `water-sar` on Sentinel-1 chips, beside a fixed threshold with the same smoothing."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tifffile

from benchmarks.quality.common import Counts, Poor, Row, labelled, run

DARK_WATER = -12  # dB; no threshold finds water whose median is brighter
RIVAL = {"method": "manual", "params": {"value": -16}, "foreground": "dark", "smooth": 5}


class Chip(NamedTuple):
    name: str
    values: np.ndarray
    truth: np.ndarray

    @property
    def is_fair(self) -> bool:
        """Whether it is dry, or its water is dark."""
        water = self.values[(self.truth == 1) & np.isfinite(self.values)]
        return not water.size or np.median(water) < DARK_WATER


def chips(folder: Path) -> list[Chip]:
    return [Chip(path.stem, tifffile.imread(path), truth) for path, truth in labelled(folder / "truth" / "sar")]


def pooled(some: list[Chip], shift: float = 0, **options) -> Counts:
    return Counts.pooled(Counts.of(run(chip.values + shift, **options).mask, chip.truth) for chip in some)


def _figures(counts: Counts) -> str:
    return f"{counts.iou:.3f}, {counts.false_share:.1f}%"


def _poor(some: list[Chip]) -> Iterator[Poor]:
    for chip in some:
        mask, warnings = run(chip.values, preset="water-sar")
        if (score := 100 * Counts.of(mask, chip.truth).iou) < 50:
            yield Poor(f"sar/{chip.name}", score, warnings)


def rows(folder: Path) -> Iterator[Row]:
    every = chips(folder)
    fair = [chip for chip in every if chip.is_fair]
    ours, lower = (pooled(fair, shift, preset="water-sar") for shift in (0, -3))
    yield Row(
        f"`water-sar`: pooled IoU, and dry ground marked as water, on {len(fair)} chips",
        _figures(ours),
        f"a fixed -16 dB: {_figures(pooled(fair, **RIVAL))}",
        "0.70, at most 4%",
        ours.iou >= 0.70 and ours.false_share <= 4,
        tuple(_poor(every)),
    )
    yield Row(
        "`water-sar`, the same with every value 3 dB lower",
        _figures(lower),
        f"a fixed -16 dB: {_figures(pooled(fair, -3, **RIVAL))}",
        "0.58",
        lower.iou >= 0.58,
    )
