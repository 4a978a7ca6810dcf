"""`tiledthresh estimate`: choose thresholds without writing a mask."""

from typing import Annotated

import typer

from tiledthresh.cli.flags import Json, Quiet, with_options
from tiledthresh.cli.output import progress_bars, show_result
from tiledthresh.options import Options


@with_options
def estimate(
    sources: Annotated[
        list[str], typer.Argument(metavar="SRC...", help="One image, or several to pool or to join with --mosaic.")
    ],
    *,
    options: Options,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Print thresholds only. Several sources pool into one histogram.

    Examples:
        tiledthresh estimate slide.tif -m li
        tiledthresh estimate slides/a.tif slides/b.tif -p classes=3 --json
    """
    from tiledthresh import api

    with progress_bars(quiet) as progress:
        options["progress"] = progress
        result = api.estimate_all(sources, **options)
    show_result(result, json=json, quiet=quiet)
