from typing import Annotated, Any

import typer

from tiledthresh.cli import options as o
from tiledthresh.cli.output import progress_bars, show_result


@o.taking(o.METHOD, o.PREPARING, o.DECIDING, o.CLEANING, o.READING, o.WRITING, o.RUNNING, o.JSON, o.QUIET)
def run(
    source: Annotated[str, typer.Argument(metavar="SRC", help="An image: a path, or an http(s) or s3 URL.")],
    destination: Annotated[str, typer.Argument(metavar="DST", help="The mask: *.zarr, *.tif or *.png.")],
    **options: Any,
) -> None:
    """Write a mask: 0 background, 1 foreground, 255 no data."""
    from tiledthresh import api
    from tiledthresh.location import redact

    with progress_bars(options["quiet"]) as progress:
        result = api.run(source, destination, progress=progress, **o.for_library(options))
    written = [
        ("mask", redact(destination)),
        *([("preview", options["preview"])] if options["preview"] else []),
    ]
    show_result(result, options, *written)
