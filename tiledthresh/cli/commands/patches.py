"""`tiledthresh patches`: list the squares of a slide that are worth giving to a model."""

from typing import Annotated

import typer

from tiledthresh.cli.flags import Json, Quiet, with_options
from tiledthresh.cli.output import progress_bars, show
from tiledthresh.options import Options


@with_options
def patches(
    mask: Annotated[str, typer.Argument(metavar="MASK", help="A mask of one plane; its foreground is above 0.")],
    out: Annotated[str, typer.Argument(metavar="OUT", help="A .h5, as CLAM reads it, or a .csv.")],
    *,
    size: Annotated[
        int, typer.Option(metavar="N", help="The side of a patch, in pixels of the source's level 0.")
    ] = 256,
    min_cover: Annotated[
        float, typer.Option(metavar="SHARE", help="The least share of a patch that is foreground.")
    ] = 0.5,
    options: Options,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """List the squares of the source that the mask's foreground covers.

    Examples:
        tiledthresh patches mask.zarr patches.h5 --size 256 --min-cover 0.25
    """
    from tiledthresh import api
    from tiledthresh.storage import redact

    with progress_bars(quiet) as progress:
        options["progress"] = progress
        found = api.patches(mask, out, size=size, min_cover=min_cover, **options)
    rows = [("patches", f"{found.patches:,} of {found.squares:,} squares"), ("output", redact(out))]
    show(found, rows, json=json, quiet=quiet)
