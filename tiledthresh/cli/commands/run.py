"""`tiledthresh run`: threshold one image and write its mask."""

from typing import Annotated

import typer

from tiledthresh.cli.flags import Json, Quiet, with_options
from tiledthresh.cli.output import progress_bars, show_result
from tiledthresh.cli.precompile import compiling_ahead
from tiledthresh.options import Options


@with_options
def run(
    source: Annotated[str, typer.Argument(metavar="SRC", help="An image: a path, or an http(s), s3, gs or az URL.")],
    destination: Annotated[
        str, typer.Argument(metavar="DST", help="The mask: *.zarr, *.tif, *.png, or SRC/labels/NAME.")
    ],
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

    with progress_bars(quiet) as progress, compiling_ahead(options):
        options["progress"] = progress
        result = api.run(source, destination, **options)
    written = [("mask", redact(destination))]
    if preview := options.get("preview"):
        written.append(("preview", str(preview)))
    show_result(result, written, json=json, quiet=quiet)
