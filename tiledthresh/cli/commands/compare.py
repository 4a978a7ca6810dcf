"""`tiledthresh compare`: write a page that shows every method's mask of one image."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from tiledthresh.cli.flags import InvertTruth, Json, Quiet, with_options
from tiledthresh.cli.output import print_json, print_table, progress_bars, say, warn
from tiledthresh.errors import UsageError
from tiledthresh.options import OPTIONS, Options, Reading, Settings, Topic

if TYPE_CHECKING:
    from tiledthresh.report.compare import Entry
    from tiledthresh.storage import Local

Truth = Annotated[
    str | None,
    typer.Option(
        "--truth", metavar="MASK", help="Rank the methods by their agreement with this mask.", show_default=False
    ),
]


@with_options
def compare(
    source: Annotated[str, typer.Argument(metavar="SRC", help="An image.")],
    destination: Annotated[str, typer.Argument(metavar="OUT.html", help="The page.")],
    *,
    truth: Truth = None,
    invert_truth: InvertTruth = False,
    options: Options,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Show every method side by side on one page.

    Examples:
        tiledthresh compare slide.tif methods.html --foreground dark
    """
    from tiledthresh.prepare.opening import open_image
    from tiledthresh.report import compare as comparing
    from tiledthresh.report.compare_page import page
    from tiledthresh.report.score import open_matching_mask
    from tiledthresh.storage import redact
    from tiledthresh.write.destination import write_whole

    target = _checked_page_path(destination, options.get("overwrite", False))
    with progress_bars(quiet) as progress:
        settings, notes = Settings.of({**options, "progress": progress}), []
        image = open_image(source, settings.reading)
        if len(image.channels) > 1:
            notes.append(f"the image has {len(image.channels)} channels and the first is shown; see --channel")
            first = options["channel"] = image.channels[0] or 0
            image = open_image(image, Reading(channel=first))
        labels, about_truth = open_matching_mask(truth, image, "the truth") if truth else (None, ())
        found = comparing.compare(image, settings, labels, invert_truth)
    estimates = (entry.state.estimate for entry in found.entries if entry.name == settings.processing.method)
    notes += [
        *found.image.warnings,
        *found.warnings,
        *about_truth,
        *(note for estimate in estimates if estimate for note in estimate.warnings),
    ]
    html = page(found, source=redact(source), options=_options_to_repeat(options), notes=notes)
    write_whole(target, html.encode(errors="replace"))
    warn(notes)
    if json:
        print_json({"methods": [_as_json(entry) for entry in found.entries], "warnings": notes})
    elif not quiet:
        print_table((entry.name, _as_text(entry)) for entry in found.entries)
        say(f"\nopen {destination}")


def _options_to_repeat(options: Options) -> dict[str, object]:
    """Return the options for the commands that the page shows: those that shape the mask, without credentials."""
    from tiledthresh.storage import redact

    def shown(value: object) -> object:
        if isinstance(value, list):
            return [redact(each) for each in value]
        return redact(value) if isinstance(value, str) else value

    incidental = Topic.BLOCKS | Topic.RUNNING | Topic.OVERWRITING
    return {name: shown(value) for name, value in options.items() if OPTIONS[name].topic not in incidental}


def _checked_page_path(destination: str, overwrite: bool) -> "Local":
    """Return where to write the page. Only an earlier page may be replaced, and only with `overwrite`."""
    from tiledthresh.report.compare_page import MARK
    from tiledthresh.storage import Local, locate

    target = locate(destination)
    if not isinstance(target, Local) or not target.name.lower().endswith((".html", ".htm")):
        raise UsageError(f"{target}: the page must be a local file whose name ends in .html")
    if target.exists() and not (target.is_file() and target.read(0, len(MARK)) == MARK.encode()):
        raise UsageError(f"{target} already exists and is not a page of ours; choose another name")
    if target.exists() and not overwrite:
        raise UsageError(f"{target} already exists; choose another name or pass --overwrite")
    return target


def _as_json(entry: "Entry") -> dict[str, Any]:
    if entry.failure:
        return {"method": entry.name, "error": entry.failure}
    scores = entry.score.measures() if entry.score else {}
    return {"method": entry.name, "thresholds": list(entry.thresholds), "foreground": entry.foreground, **scores}


def _as_text(entry: "Entry") -> str:
    scored = f"  F-measure {entry.score.measures()['f_measure'] or 0:.3f}" if entry.score else ""
    threshold = f"  threshold {entry.thresholds[0]:.6g}" if entry.thresholds else ""
    return entry.failure or f"{entry.foreground:6.1%} foreground{scored}{threshold}"
