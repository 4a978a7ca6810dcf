"""Lays out a comparison of methods as one self-contained HTML page.

Every text that comes from a user must go through `escape`.
"""

import base64
import io
import os
import shlex
from collections.abc import Iterator, Mapping
from html import escape

import numpy as np
import PIL.Image
from matplotlib.figure import Figure

from tiledthresh.block import Array
from tiledthresh.methods.catalogue import FIRST_TITLE, TITLES, group_of
from tiledthresh.options import as_flags
from tiledthresh.options.presets import with_preset
from tiledthresh.report.compare import Comparison, Entry
from tiledthresh.report.figures import INK, draw_histogram, png_bytes
from tiledthresh.report.thumbnail import TINT, overlay

MARK = '<!doctype html><html lang="en" data-made-by="tiledthresh">'
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1d2430; background: #f4f5f7; margin: 0 auto;
       max-width: 1500px; padding: 24px; }
h1 { font-size: 22px; margin: 0; overflow-wrap: anywhere; }
h2 { font-size: 17px; margin: 0; }
p { margin: 4px 0 10px; }
.top, main { display: grid; gap: 16px; grid-template-columns: repeat(auto-fill, minmax(min(430px, 100%), 1fr)); }
.top { margin: 16px 0; grid-template-columns: repeat(auto-fit, minmax(min(520px, 100%), 1fr)); }
section { background: #fff; border: 1px solid #dde0e6; border-radius: 8px; padding: 14px; min-width: 0; }
main > header { grid-column: 1 / -1; font-size: 19px; font-weight: 600; margin-top: 12px; }
section > img { width: 100%; }
.facts, .note { color: #566070; }
.warning, .failure { color: #9a3412; overflow-wrap: anywhere; }
.views { display: flex; gap: 8px; align-items: flex-start; margin-bottom: 10px; }
.view { position: relative; background-size: 100% 100%; min-width: 0; }
.view img { position: absolute; width: 100%; height: 100%; }
.view:hover img { opacity: 0; }
.view i { position: absolute; outline: 2px solid #f5b700; }
.detail { image-rendering: pixelated; }
code { display: block; font-size: 12px; background: #f4f5f7; padding: 6px 8px; border-radius: 4px;
       overflow-wrap: anywhere; user-select: all; }
"""


def page(comparison: Comparison, source: str, options: Mapping[str, object], notes: list[str]) -> str:
    """Return the page. Each method's card shows the command that makes its mask, with `source` and `options`."""
    image, ranked = comparison.image, any(entry.score for entry in comparison.entries)
    name, channel = escape(os.path.basename(image.name)), escape(image.channels[0])
    backgrounds = "".join(
        f".{kind} {{ background-image: url({_encoded(overlay(picture), form)}); "
        f"aspect-ratio: {picture.shape[1]} / {picture.shape[0]}; "
        f"flex: {100 * picture.shape[1] / picture.shape[0]:.1f}; }}"
        for kind, picture, form in zip(("whole", "detail"), comparison.pictures, ("jpeg", "png"), strict=True)
    )
    of_channel = f", channel {channel}" if channel else ""
    ranking = " Methods are ranked by F-measure against the truth." if ranked else ""
    return f"""{MARK}
<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{name}: methods compared</title><style>{_STYLE}{backgrounds}</style>
<h1>{name}</h1>
<p class="facts">{" x ".join(map(str, image.grid.sizes))} pixels{of_channel}.
Foreground is the {comparison.entries[0].recipe.processing.foreground} side, shown in green; point at a picture
to see what lies under it.{ranking}</p>
{"".join(f'<p class="warning">Warning: {escape(note)}</p>' for note in notes)}
<div class="top"><section><h2>The image</h2>
<p class="note">All of it, and {comparison.region} at full resolution.</p>{_views(comparison, ())}</section>
<section><h2>The histogram, and each method's threshold</h2>
<img alt="Histogram with each method's threshold" src="{_uri(_histogram(comparison.entries), "png")}"></section></div>
<main>{"".join(_cards(comparison, ranked, source, options))}</main></html>
"""


def _cards(comparison: Comparison, ranked: bool, source: str, options: Mapping[str, object]) -> Iterator[str]:
    """Yield the methods' cards by rank or, without a truth, in groups with the chosen method first."""
    if ranked:
        for rank, entry in enumerate(comparison.entries, 1):
            yield _card(comparison, entry, rank=f"{rank}. ", source=source, options=options)
        return
    groups: dict[str, list[Entry]] = {title: [] for title in TITLES}
    groups[FIRST_TITLE].append(comparison.entries[0])
    for entry in comparison.entries[1:]:
        groups[group_of(entry.name, entry.recipe.method.family)].append(entry)
    for title, entries in groups.items():
        yield f"<header>{title}</header>"
        yield from (_card(comparison, entry, rank="", source=source, options=options) for entry in entries)


def _card(comparison: Comparison, entry: Entry, rank: str, source: str, options: Mapping[str, object]) -> str:
    if entry.failure:
        return f'<section><h2>{entry.name}</h2><p class="failure">{escape(entry.failure)}</p></section>'
    local = entry.recipe.method.family == "local"
    facts = [
        "a threshold for each pixel"
        if local
        else f"threshold {', '.join(f'{t:.5g}' for t in entry.thresholds) or 'none'}",
        f"{entry.foreground:.1%} foreground",
    ]
    if entry.score:
        measures = entry.score.measures()
        facts.append(f"F-measure {measures['f_measure'] or 0:.3f}, IoU {measures['iou'] or 0:.3f}")
    command = shlex.join(["tiledthresh", "run", source, "mask.zarr", *as_flags(_options_of(entry, options))])
    return (
        f'<section><h2>{rank}{entry.name}</h2><p class="facts">{" · ".join(facts)}</p>'
        f"{_views(comparison, entry.shares)}<code>{escape(command)}</code></section>"
    )


def _options_of(entry: Entry, given: Mapping[str, object]) -> dict[str, object]:
    """Return the options that reproduce an entry's mask."""
    # Beside another method a preset stands for other options, so they are spelled out.
    options = with_preset(given)
    if entry.name == options.get("method", "otsu"):
        return {"method": entry.name, **given}
    options |= {"params": {}, "hysteresis": entry.recipe.processing.hysteresis or None}
    options.pop("method", None)
    return {"method": entry.name, **options}


def _views(comparison: Comparison, shares: tuple[Array, ...]) -> str:
    """Return the HTML of the overview and the detail, tinted by their `shares` of foreground if given."""
    tints = [f'<img alt="Foreground" src="{_encoded(_tint(share), "png")}">' for share in shares]
    whole, close = tints if shares else ("", "")
    (height, width), (y0, y1, x0, x1) = comparison.image.grid.sizes[-2:], comparison.region
    box = f"top:{y0 / height:.2%};left:{x0 / width:.2%};height:{(y1 - y0) / height:.2%};width:{(x1 - x0) / width:.2%}"
    return (
        f'<div class="views"><div class="view whole">{whole}<i style="{box}"></i></div>'
        f'<div class="view detail">{close}</div></div>'
    )


def _tint(share: Array) -> Array:
    alpha = np.round(np.nan_to_num(share) * 8) * 20  # few levels compress well
    return np.dstack([np.broadcast_to(TINT * 255, (*share.shape, 3)), alpha]).astype(np.uint8)


def _histogram(entries: list[Entry]) -> bytes:
    """Return a PNG of the histogram, with each method's threshold marked."""
    marks = sorted((entry.thresholds[0], entry.name) for entry in entries if entry.thresholds)
    histogram = next(each.state.estimate.histogram for each in entries if each.name == "otsu" and each.state.estimate)
    assert histogram is not None
    figure = Figure((7, max(5, len(marks) / 4.5)), dpi=150, layout="constrained")
    top, rows = figure.subplots(2, sharex=True, height_ratios=[2, 3])
    draw_histogram(top, histogram, [threshold for threshold, _ in marks])
    top.set_xlabel("")
    for row, (threshold, name) in enumerate(marks):
        top.axvline(threshold, color=INK, linewidth=0.5, alpha=0.6)
        rows.plot([threshold] * 2, [-1, row], color=INK, linewidth=0.5, alpha=0.3)
        rows.plot(threshold, row, "o", color=INK, markersize=4)
        rows.annotate(f"{name} {threshold:.5g}  ", (threshold, row), va="center", ha="right", fontsize=8.5)
    rows.set(yticks=[], ylim=(len(marks), -1), xlabel="value")
    rows.spines[["top", "left", "right"]].set_visible(False)
    return png_bytes(figure)


def _encoded(pixels: Array, form: str) -> str:
    """Return pixels as a data URI in that image format."""
    buffer = io.BytesIO()
    PIL.Image.fromarray(pixels).save(buffer, form, quality=88)
    return _uri(buffer.getvalue(), form)


def _uri(data: bytes, form: str) -> str:
    return f"data:image/{form};base64,{base64.b64encode(data).decode()}"
