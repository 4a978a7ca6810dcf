import os
from typing import TYPE_CHECKING, Annotated

import typer

from tiledthresh.cli.flags import Json, Quiet, with_options
from tiledthresh.cli.output import print_json, progress_bars, say, table, warn
from tiledthresh.options import Options

if TYPE_CHECKING:
    from tiledthresh.batch import Cohort

Sources = Annotated[list[str], typer.Argument(metavar="SRC...", help="Images, folders, or text files that list them.")]
Out = Annotated[str, typer.Option("--out", metavar="FOLDER", help="For the masks, previews, summary.csv, index.html.")]
Format = Annotated[str, typer.Option("--format", metavar="zarr|tif|png", help="Of the masks.")]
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
    """Write masks for a whole cohort, with a table and a contact sheet. Run it again to do what is left."""
    from tiledthresh.batch import run_batch

    with progress_bars(quiet, counting=True) as progress:
        options["progress"] = progress
        cohort = run_batch(sources, out, format=format, objects=objects, pooled=pooled, may_spawn=True, **options)
    warn(cohort.warnings)
    for row in cohort.rows:
        warn(_about(row.source, note) for note in row.warnings if not row.skipped)
    for row in cohort.failed:
        say(f"error: {_about(row.source, row.error)}", err=True)
    if json:
        print_json(cohort.to_dict())
    elif not quiet:
        _show(cohort)
    if cohort.failed:
        raise typer.Exit(1)


def _about(source: str, text: str) -> str:
    return text if source in text else f"{source}: {text}"


def _show(cohort: "Cohort") -> None:
    done, before = len(cohort.rows) - len(cohort.failed), sum(row.skipped for row in cohort.rows)
    rows = [("done", f"{done} of {len(cohort.rows)}" + (f", {before} of them earlier" if before else ""))]
    if cohort.failed:
        rows.append(("failed", str(len(cohort.failed))))
    if strays := [os.path.basename(each) for each in cohort.strays]:
        rows.append(("passed over", ", ".join(strays[:5]) + (f" and {len(strays) - 5} more" if strays[5:] else "")))
    table([*rows, ("table", f"{cohort.folder}/summary.csv"), ("contact sheet", f"{cohort.folder}/index.html")])
