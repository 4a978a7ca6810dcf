from typing import Annotated

import typer

from tiledthresh.cli.flags import Json, Quiet, with_options
from tiledthresh.cli.output import print_json, progress_bars, table, warn
from tiledthresh.options import Options


@with_options
def patches(
    mask: Annotated[str, typer.Argument(metavar="MASK", help="A mask of one plane; its foreground is above 0.")],
    out: Annotated[str, typer.Argument(metavar="OUT", help="A .h5, as CLAM reads it, or a .csv.")],
    *,
    size: Annotated[
        int, typer.Option(metavar="N", help="The side of a patch, in pixels of the source's level 0.")
    ] = 256,
    min_cover: Annotated[float, typer.Option(metavar="SHARE", help="The least share of foreground.")] = 0.5,
    options: Options,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """List the squares of the source that the mask's foreground covers."""
    from tiledthresh import api

    with progress_bars(quiet) as progress:
        options["progress"] = progress
        found = api.patches(mask, out, size, min_cover, **options)
    warn(found.warnings)
    if json:
        print_json(found.to_dict())
    elif not quiet:
        table([("patches", f"{found.patches:,} of {found.squares:,} squares"), ("output", out)])
