"""`tiledthresh areas`: count a mask's foreground in each region."""

from typing import Annotated

import typer

from tiledthresh.cli.flags import Json, Quiet, with_options
from tiledthresh.cli.output import print_columns, progress_bars, show, warn
from tiledthresh.options import Options


@with_options
def areas(
    mask: Annotated[str, typer.Argument(metavar="MASK", help="Any mask; its foreground is above 0.")],
    out: Annotated[
        str | None,
        typer.Argument(
            metavar="[OUT]", help="A table, *.csv; with the shapes, *.geojson or *.gpkg. Without it, print the table."
        ),
    ] = None,
    *,
    by: Annotated[
        str | None, typer.Option(metavar="REGIONS", help="Polygons, a label image, or a mask of objects such as cores.")
    ] = None,
    unit: Annotated[
        str | None, typer.Option("--unit", metavar="UNIT", help="The unit of the areas, such as mm2, ha or km2.")
    ] = None,
    options: Options,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Give the foreground's share and area in each region, at each time.

    Examples:
        tiledthresh areas mask.zarr
        tiledthresh areas mask.zarr areas.csv --by truth.tif --unit mm2
    """
    from tiledthresh import api
    from tiledthresh.storage import redact

    with progress_bars(quiet) as progress:
        options["progress"] = progress
        found = api.areas(mask, out, by=by, unit=unit, **options)
    if out is None and not json:
        warn(found.warnings)
        print_columns(found.table)
    else:
        show(found, [("regions", f"{found.regions:,}"), ("written", redact(out or ""))], json=json, quiet=quiet)
