from typing import Annotated, Any

import typer

from tiledthresh.cli import options as o
from tiledthresh.cli.output import progress_bars, show_result


@o.taking(o.METHOD, o.PREPARING, o.DECIDING, o.READING, o.RUNNING, o.JSON, o.QUIET)
def estimate(
    sources: Annotated[list[str], typer.Argument(metavar="SRC...", help="One image, or several to pool.")],
    **options: Any,
) -> None:
    """Print thresholds only. Several sources pool into one histogram."""
    from tiledthresh import api

    with progress_bars(options["quiet"]) as progress:
        result = api.estimate_all(sources, progress=progress, **o.for_library(options))
    show_result(result, options)
