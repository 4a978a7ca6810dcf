"""Draws the histograms of previews and comparisons, with matplotlib."""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tiledthresh.measure.histogram import Histogram
from tiledthresh.methods.levels import Levels

INK = "#b4232c"


def draw_histogram(axes: Axes, histogram: Histogram, thresholds: Sequence[float] = ()) -> None:
    """Draw the counts on a log scale, over the range that holds nearly all pixels and every threshold."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.set(xlabel="value", ylabel="pixels")
    if histogram.counts.size < 2:
        axes.text(
            0.5,
            0.5,
            "one value only" if histogram.total else "no valid pixel",
            ha="center",
            transform=axes.transAxes,
        )
        return
    levels, edges = Levels(histogram.counts), histogram.edges.astype(float)
    span = np.searchsorted(levels.below[1:], [1e-4 * levels.total, (1 - 1e-4) * levels.total]).tolist()
    marks = np.minimum(np.searchsorted(edges, thresholds), edges.size - 1).tolist()
    first, last = np.searchsorted(levels.occupied, [min(span + marks), max(span + marks)])
    inside = levels.occupied[max(first - 1, 0) : last + 2]  # with one more level on each side
    counts = histogram.counts[inside[0] : inside[-1] + 1]
    grouped, _, tops, _ = Levels(counts).grouped(256)
    left_edge = 2 * edges[0] - edges[1] if inside[0] == 0 else edges[inside[0] - 1]
    bounds = np.r_[left_edge, edges[inside[0] + tops]]
    axes.stairs(grouped, bounds, fill=True, color="#9aa5b4")
    axes.set_yscale("log")
    axes.margins(x=0.01)


def png_bytes(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", metadata={"Software": None})
    return buffer.getvalue()
