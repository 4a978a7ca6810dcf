"""`tiledthresh run`: threshold one image and write its mask."""

from typing import Annotated

import typer

from tiledthresh.cli.flags import Json, Quiet, with_options
from tiledthresh.cli.output import progress_bars, show_result
from tiledthresh.cli.precompile import compiling_ahead
from tiledthresh.errors import UsageError
from tiledthresh.options import Options


@with_options
def run(
    source: Annotated[str, typer.Argument(metavar="SRC", help="An image: a path, or an http(s), s3, gs or az URL.")],
    destination: Annotated[
        str, typer.Argument(metavar="DST", help="The mask: *.zarr, *.tif, *.png, or SRC/labels/NAME.")
    ],
    more: Annotated[list[str] | None, typer.Argument(hidden=True)] = None,
    *,
    options: Options,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Write a mask: 0 background, 1 foreground, 255 no data.

    Examples:
        tiledthresh run slide.tif tissue.zarr --preset tissue --preview tissue.png
        tiledthresh run slide.tif mask.tif -m sauvola -p window=51 --foreground dark
    """
    from tiledthresh import api
    from tiledthresh.storage import redact

    # A shell's glob gives several scenes, and the mask is the last word.
    names = [source, destination, *(more or [])]
    sources, destination = names[:-1], names[-1]
    if options.get("mosaic"):
        _check_not_a_scene(destination, sources)
    elif more:
        raise UsageError(
            f"run takes one SRC and one DST, and was given {len(names)} names; pass --mosaic to join several "
            "images into one mask, or use `tiledthresh batch` for a mask of each"
        )
    with progress_bars(quiet) as progress, compiling_ahead(options):
        options["progress"] = progress
        result = api.run(sources if more else source, destination, **options)
    written = [("mask", redact(destination))]
    if preview := options.get("preview"):
        written.append(("preview", str(preview)))
    show_result(result, written, json=json, quiet=quiet)


def _check_not_a_scene(destination: str, sources: list[str]) -> None:
    """Refuse a destination that may be the last scene of a command whose DST was forgotten."""
    from tiledthresh.read.finding.file_kinds import is_our_result
    from tiledthresh.storage import locate

    target = locate(destination)
    # Where the scenes are masks themselves, an earlier result looks like one more of them.
    if target.exists() and (not is_our_result(target) or all(is_our_result(locate(each)) for each in sources)):
        raise UsageError(
            f"{target} exists and may be one of the scenes, so not even --overwrite replaces it; end the command with "
            "a name for the mask, or delete that file first"
        )
