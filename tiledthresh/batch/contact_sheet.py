"""Makes a batch's index.html, which has a card for each source, with the failed and doubtful ones first.

Every text that comes from a user must go through `escape`.
"""

import statistics
from collections.abc import Sequence
from html import escape
from typing import NamedTuple
from urllib.parse import quote

from tiledthresh.batch.records import Row, scene_text
from tiledthresh.limits import area_text

_FEWEST = 5  # sources, to say what is usual
_FAR = 5  # median absolute deviations, about 3.4 standard deviations
_LEAST_SPREAD = 0.02  # of the foreground's share, so that a uniform cohort has no outliers
_POLICY = "default-src 'none'; img-src 'self' file:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 14px/1.4 system-ui, sans-serif; color: #1d2430; background: #f4f5f7; margin: 0; padding: 20px 24px; }
h1 { font-size: 22px; margin: 0; }
h2 { font-size: 17px; margin: 22px 0 10px; }
h3 { font-size: 14px; margin: 0; }
p { margin: 3px 0 0; }
h1, h3, p { overflow-wrap: anywhere; }
section { display: grid; gap: 12px; grid-template-columns: repeat(auto-fill, minmax(min(340px, 100%), 1fr)); }
article { background: #fff; border: 1px solid #dde0e6; border-radius: 8px; padding: 10px; min-width: 0; }
img { display: block; width: 100%; aspect-ratio: 2; object-fit: contain; margin-bottom: 8px; background: #eceef2; }
.facts { color: #566070; }
.path { color: #566070; font-size: 12px; }
.doubt { color: #9a3412; }
"""


class _Card(NamedTuple):
    """A source's row, with the reasons to look at it closely."""

    row: Row
    doubts: list[str]
    distance: float  # of its share from the cohort's, in median absolute deviations


def page(rows: Sequence[Row], title: str) -> bytes:
    """Return the whole page, encoded."""
    cards = _cards([row for row in rows if row.status == "done"])
    groups = {
        "Failed": [_Card(row, [row.error], 0) for row in rows if row.status == "failed"],
        "Doubtful": sorted((card for card in cards if card.doubts), key=_urgency),
        "Done": [card for card in cards if not card.doubts],
    }
    counts = ", ".join(f'<a href="#{name}">{len(group)} {name.lower()}</a>' for name, group in groups.items() if group)
    sections = "".join(
        f'<h2 id="{name}">{name}</h2>\n<section>\n{"".join(map(_article, group))}</section>\n'
        for name, group in groups.items()
        if group
    )
    return f"""<!doctype html><html lang="en" data-made-by="tiledthresh">
<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{escape(title)}: masks</title><style>{_STYLE}</style>
<h1>{escape(title)}</h1>
<p class="facts">{counts}. Each image is shown beside its mask, in green; click for a larger view.
The figures are in <a href="summary.csv">summary.csv</a>.</p>
{sections}</html>
""".encode(errors="replace")


def _cards(rows: Sequence[Row]) -> list[_Card]:
    """Return a card for each row. A foreground that is empty, full or far from the cohort's usual adds a doubt."""
    shares = [row.foreground_share or 0 for row in rows]
    if not shares:
        return []
    usual = statistics.median(shares)
    spread = max(statistics.median(abs(share - usual) for share in shares), _LEAST_SPREAD)
    cards = []
    for row, share in zip(rows, shares, strict=True):
        doubts, distance = list(row.warnings), abs(share - usual) / spread
        if share in (0, 1):
            doubts.append("everything is foreground" if share else "there is no foreground")
        elif distance > _FAR and len(rows) >= _FEWEST:
            doubts.append(f"the foreground's share is far from the cohort's median of {usual:.1%}")
        cards.append(_Card(row, doubts, distance))
    return cards


def _urgency(card: _Card) -> tuple[int, float]:
    """Return a sort key that puts the cards with the most doubts, and then the most unusual, first."""
    return -len(card.doubts), -card.distance


def _article(card: _Card) -> str:
    row, link = card.row, quote(card.row.preview, errors="surrogateescape")
    name = row.source.replace("\\", "/").rpartition("/")[2] + scene_text(row)
    picture = f'<a href="{link}"><img src="{link}" loading="lazy" alt="the image and its mask"></a>' if link else ""
    facts = f'<p class="facts">{escape(_facts(row))}</p>' if row.mask else ""
    doubts = "".join(f'<p class="doubt">{escape(doubt)}</p>' for doubt in card.doubts)
    paths = escape(row.source) + (f" &rarr; {escape(row.mask)}" if row.mask else "")
    return f'<article>{picture}<h3>{escape(name)}</h3>{facts}{doubts}<p class="path">{paths}</p></article>\n'


def _facts(row: Row) -> str:
    facts = [f"{row.foreground_share or 0:.1%} foreground"]
    if row.area is not None:
        facts.append(area_text(row.area, str(row.area_unit)))
    if row.objects is not None:
        facts.append("1 object" if row.objects == 1 else f"{row.objects:,} objects")
    if row.patches is not None:
        facts.append("1 patch" if row.patches == 1 else f"{row.patches:,} patches")
    if row.thresholds:
        more = ", ..." if len(row.thresholds) > 4 else ""
        facts.append(f"threshold {', '.join(f'{each:.5g}' for each in row.thresholds[:4])}{more}")
    return " \u00b7 ".join(facts)
