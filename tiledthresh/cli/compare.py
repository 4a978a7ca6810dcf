from typing import TYPE_CHECKING, Annotated, Any

import typer

from tiledthresh.cli import options as o
from tiledthresh.cli.output import print_json, progress_bars, say, table, warn
from tiledthresh.errors import UsageError
from tiledthresh.options import Settings

if TYPE_CHECKING:
    from tiledthresh.location import Local
    from tiledthresh.report.compare import Entry

_TRUTH: o.Table = {"truth": (str, "MASK", "Rank the methods by their agreement with this mask.")}


@o.taking(_TRUTH, o.TRUTH, o.PREPARING, o.CLEANING, o.READING, o.OVERWRITE, o.RUNNING, o.JSON, o.QUIET)
def compare(
    source: Annotated[str, typer.Argument(metavar="SRC", help="An image.")],
    destination: Annotated[str, typer.Argument(metavar="OUT.html", help="The page.")],
    **options: Any,
) -> None:
    """Show every method side by side on one page."""
    from tiledthresh.location import redact
    from tiledthresh.options import Reading
    from tiledthresh.prepare.planes import open_image
    from tiledthresh.report import compare as comparing
    from tiledthresh.report.page import page
    from tiledthresh.report.score import open_beside
    from tiledthresh.write.destination import write_whole

    truth, invert = options.pop("truth"), options.pop("invert_truth")
    target, given = _page_path(destination, options["overwrite"]), o.for_library(options)
    with progress_bars(options["quiet"]) as progress:
        settings, notes = Settings.of({**given, "progress": progress}), []
        image = open_image(source, settings.reading)
        if len(image.channels) > 1:
            notes.append(f"the image has {len(image.channels)} channels and the first is shown; see --channel")
            image, given["channel"] = open_image(image, Reading(channel=0)), 0
        found = comparing.compare(image, settings, truth and open_beside(truth, image, "the truth"), invert)
    estimates = (entry.known.estimate for entry in found.entries if entry.name == "otsu")
    notes += [*found.image.warnings, *(note for estimate in estimates if estimate for note in estimate.warnings)]
    repeated = {
        name: [redact(each) for each in value] if isinstance(value, list) else redact(str(value))
        for name, value in given.items()
        if name not in (*o.RUNNING, *o.OVERWRITE)
    }
    write_whole(target, page(found, redact(source), repeated, notes).encode(errors="replace"))
    warn(notes)
    if options["json"]:
        print_json({"methods": [_record(entry) for entry in found.entries], "warnings": notes})
    elif not options["quiet"]:
        table((entry.name, _line(entry)) for entry in found.entries)
        say(f"\nopen {destination}")


def _page_path(destination: str, overwrite: bool) -> "Local":
    from tiledthresh.location import Local, locate
    from tiledthresh.report.page import MARK

    target = locate(destination)
    if not isinstance(target, Local) or not target.name.lower().endswith((".html", ".htm")):
        raise UsageError(f"{target}: the page must be a local file whose name ends in .html")
    if target.exists() and not (target.is_file() and target.read(0, len(MARK)) == MARK.encode()):
        raise UsageError(f"{target} already exists and is not a page of ours; choose another name")
    if target.exists() and not overwrite:
        raise UsageError(f"{target} already exists; choose another name or pass --overwrite")
    return target


def _record(entry: "Entry") -> dict[str, Any]:
    if entry.failure:
        return {"method": entry.name, "error": entry.failure}
    scores = entry.score.measures() if entry.score else {}
    return {"method": entry.name, "thresholds": list(entry.thresholds), "foreground": entry.foreground, **scores}


def _line(entry: "Entry") -> str:
    scored = f"  F-measure {entry.score.measures()['f_measure'] or 0:.3f}" if entry.score else ""
    threshold = f"  threshold {entry.thresholds[0]:.6g}" if entry.thresholds else ""
    return entry.failure or f"{entry.foreground:6.1%} foreground{scored}{threshold}"
