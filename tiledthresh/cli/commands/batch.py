"""`tiledthresh batch`: threshold many images into one folder."""

import os
from typing import TYPE_CHECKING, Annotated

import typer

from tiledthresh.cli.flags import Json, Quiet, with_options
from tiledthresh.cli.output import print_json, print_table, progress_bars, say, warn
from tiledthresh.options import Options

if TYPE_CHECKING:
    from tiledthresh.batch import Cohort

Sources = Annotated[list[str], typer.Argument(metavar="SRC...", help="Images, folders, or text files that list them.")]
Out = Annotated[
    str, typer.Option("--out", metavar="FOLDER", help="Where to put the masks, previews, summary.csv and index.html.")
]
Format = Annotated[
    str,
    typer.Option(
        "--format", metavar="zarr|tif|png", help="The format of the masks. Default: zarr.", show_default=False
    ),
]
Objects = Annotated[
    str | None,
    typer.Option("--objects", metavar="geojson|gpkg|csv", help="Also write each mask's objects.", show_default=False),
]
Pooled = Annotated[bool, typer.Option("--pooled", help="Take one threshold from all the sources.")]


@with_options
def batch(
    sources: Sources,
    *,
    out: Out,
    format: Format = "zarr",
    objects: Objects = None,
    pooled: Pooled = False,
    options: Options,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Write masks for a whole cohort, with a table and a contact sheet. Run it again to do what is left.

    Examples:
        tiledthresh batch slides --out masks --preset tissue --objects geojson
        tiledthresh batch slides --out pooled --pooled --format tif
    """
    from tiledthresh.batch import run_batch

    with progress_bars(quiet, counts_sources=True) as progress:
        options["progress"] = progress
        cohort = run_batch(sources, out, format=format, objects=objects, pooled=pooled, may_spawn=True, **options)
    warn(cohort.warnings)
    for row in cohort.rows:
        warn(_naming_source(row.source, note) for note in row.warnings if not row.skipped)
    for row in cohort.failed:
        say(f"error: {_naming_source(row.source, row.error)}", err=True)
    if json:
        print_json(cohort.to_dict())
    elif not quiet:
        _print_summary(cohort)
    if cohort.failed:
        raise typer.Exit(1)


def _naming_source(source: str, text: str) -> str:
    """Return a message with its source in front, unless it names the source already."""
    return text if source in text else f"{source}: {text}"


def _print_summary(cohort: "Cohort") -> None:
    done, before = len(cohort.rows) - len(cohort.failed), sum(row.skipped for row in cohort.rows)
    rows = [("done", f"{done} of {len(cohort.rows)}" + (f", {before} of them earlier" if before else ""))]
    if cohort.failed:
        rows.append(("failed", str(len(cohort.failed))))
    if strays := [os.path.basename(each) for each in cohort.strays]:
        more = f" and {len(strays) - 5} more" if len(strays) > 5 else ""
        rows.append(("passed over", ", ".join(strays[:5]) + more))
    print_table([*rows, ("table", f"{cohort.folder}/summary.csv"), ("contact sheet", f"{cohort.folder}/index.html")])
