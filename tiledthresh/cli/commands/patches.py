"""`tiledthresh patches`: list the squares of a slide that are worth giving to a model."""

from typing import Annotated

import typer

from tiledthresh.cli.flags import Json, Quiet, with_options
from tiledthresh.cli.output import progress_bars, show
from tiledthresh.options import Options


@with_options
def patches(
    mask: Annotated[str, typer.Argument(metavar="MASK", help="A mask of one plane; its foreground is above 0.")],
    out: Annotated[str, typer.Argument(metavar="OUT", help="A .h5, as CLAM and TRIDENT read it, or a .csv.")],
    *,
    size: Annotated[
        int, typer.Option(metavar="N", help="The side of a patch, in pixels of level 0 or of the magnification.")
    ] = 256,
    magnification: Annotated[
        float | None, typer.Option(metavar="X", help="Count --size and --overlap at this magnification, such as 20.")
    ] = None,
    patch_pixel: Annotated[
        str | None, typer.Option(metavar="LENGTH", help="Count them in pixels of this size instead, such as 0.5um.")
    ] = None,
    overlap: Annotated[int, typer.Option(metavar="N", help="How many pixels neighbouring patches share.")] = 0,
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
        tiledthresh patches mask.zarr coarse.h5 --magnification 2.5 --overlap 32
    """
    from tiledthresh import api
    from tiledthresh.storage import redact

    with progress_bars(quiet) as progress:
        options["progress"] = progress
        found = api.patches(
            mask, out, size, min_cover, magnification=magnification, patch_pixel=patch_pixel, overlap=overlap, **options
        )
    rows = [("patches", f"{found.patches:,} of {found.squares:,} squares"), ("output", redact(out))]
    show(found, rows, json=json, quiet=quiet)
