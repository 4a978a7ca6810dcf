"""`tiledthresh objects`: write a mask's objects as a table, as outlines or as a label image."""

from typing import Annotated

import typer

from tiledthresh.cli.flags import Json, Quiet, with_options
from tiledthresh.cli.output import progress_bars, show
from tiledthresh.options import Options


@with_options
def objects(
    mask: Annotated[str, typer.Argument(metavar="MASK", help="Any mask; its objects are above 0.")],
    out: Annotated[
        str, typer.Argument(metavar="OUT", help="A table, *.csv; outlines, *.geojson or *.gpkg; ids, *.zarr or *.tif.")
    ],
    *,
    intensity: Annotated[
        str | None,
        typer.Option(metavar="SRC", help="Add the mean, min, max, sum and std of this image in each object."),
    ] = None,
    intensity_channel: Annotated[
        list[str] | None,
        typer.Option(metavar="SPEC", help="Which channel of that image, as in `run`; or all. Repeatable."),
    ] = None,
    shape: Annotated[bool, typer.Option("--shape", help="Add the axes, eccentricity, diameter and on_edge.")] = False,
    by: Annotated[
        str | None, typer.Option(metavar="REGIONS", help="Add the region of each centroid, numbered as in `areas`.")
    ] = None,
    labels: Annotated[
        bool, typer.Option("--labels", help="MASK is a label image: each value is one object, and is its id.")
    ] = False,
    simplify: Annotated[float, typer.Option(metavar="PIXELS", help="How far an outline may stray.")] = 0,
    options: Options,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Number, measure and outline the connected objects of a mask.

    Examples:
        tiledthresh objects mask.zarr objects.csv --intensity slide.tif
        tiledthresh objects mask.zarr outlines.geojson --simplify 1
        tiledthresh objects mask.zarr shapes.csv --shape
    """
    from tiledthresh import api
    from tiledthresh.storage import redact

    with progress_bars(quiet) as progress:
        options["progress"] = progress
        found = api.objects(
            mask,
            out,
            intensity=intensity,
            intensity_channel=intensity_channel,
            simplify=simplify,
            shape=shape,
            by=by,
            labels=labels,
            **options,
        )
    rows = [("objects", f"{found.objects:,}"), ("written", redact(out))]
    show(found, rows, json=json, quiet=quiet)
