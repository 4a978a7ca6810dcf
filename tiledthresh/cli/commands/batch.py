"""`tiledthresh batch`: threshold many images into one folder."""

import os
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tiledthresh.cli.flags import Json, Quiet, with_options
from tiledthresh.cli.output import print_json, print_table, progress_bars, say, warn
from tiledthresh.options import Options

if TYPE_CHECKING:
    from tiledthresh.batch import Cohort, Row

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
Labels = Annotated[
    str | None,
    typer.Option("--as-labels", metavar="NAME", help="Store each mask in its OME-Zarr image instead, as labels/NAME."),
]
Areas = Annotated[bool, typer.Option("--areas", help="Also write areas.csv, for the whole cohort.")]
Patches = Annotated[bool, typer.Option("--patches", help="Also list each mask's patches, in a .h5 file.")]
Pooled = Annotated[bool, typer.Option("--pooled", help="Take one threshold from all the sources.")]


def _table_flag(flag: str, metavar: str | None, help: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=help, show_default=False)


By = Annotated[
    str | None,
    _table_flag("--by", "REGIONS", "Regions for --areas and --objects. {name} stands for each source's name."),
]
Unit = Annotated[str | None, _table_flag("--unit", "UNIT", "With --areas: their unit, such as mm2 or ha.")]
Shape = Annotated[bool, _table_flag("--shape", None, "With --objects: add their axes, eccentricity and diameter.")]
IntensityChannel = Annotated[
    list[str] | None,
    _table_flag("--intensity-channel", "SPEC", "With --objects: measure this channel, or all. Repeatable."),
]
Intensity = Annotated[
    str | None, _table_flag("--intensity", "SRC", "With --objects: measure this image, not the source.")
]
Simplify = Annotated[float | None, _table_flag("--simplify", "PIXELS", "With --objects: how far an outline may stray.")]
Size = Annotated[int | None, _table_flag("--size", "N", "With --patches: their side, in pixels. Default: 256.")]
MinCover = Annotated[
    float | None, _table_flag("--min-cover", "SHARE", "The least share of a patch that is foreground. Default: 0.5.")
]
Magnification = Annotated[
    float | None, _table_flag("--magnification", "X", "Count a patch's pixels at this magnification, such as 20.")
]
PatchPixel = Annotated[
    str | None, _table_flag("--patch-pixel", "LENGTH", "Count them in pixels of this size, such as 0.5um.")
]
Overlap = Annotated[int | None, _table_flag("--overlap", "N", "How many pixels neighbouring patches share.")]


@with_options
def batch(
    sources: Sources,
    *,
    out: Out,
    format: Format = "zarr",
    as_labels: Labels = None,
    objects: Objects = None,
    areas: Areas = False,
    patches: Patches = False,
    pooled: Pooled = False,
    by: By = None,
    unit: Unit = None,
    shape: Shape = False,
    intensity_channel: IntensityChannel = None,
    intensity: Intensity = None,
    simplify: Simplify = None,
    size: Size = None,
    min_cover: MinCover = None,
    magnification: Magnification = None,
    patch_pixel: PatchPixel = None,
    overlap: Overlap = None,
    options: Options,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Write masks for a whole cohort, with a table and a contact sheet. Run it again to do what is left.

    Examples:
        tiledthresh batch slides --out masks --preset tissue --objects geojson
        tiledthresh batch slides --out pooled --pooled --format tif
        tiledthresh batch slides --out tissue --preset tissue --areas --patches
    """
    from tiledthresh.batch import run_batch

    with progress_bars(quiet, counts_sources=True) as progress:
        options["progress"] = progress
        cohort = run_batch(
            sources,
            out,
            format=format,
            as_labels=as_labels,
            objects=objects,
            areas=areas,
            patches=patches,
            pooled=pooled,
            may_spawn=True,
            by=by,
            unit=unit,
            shape=shape,
            intensity_channel=intensity_channel or None,
            intensity=intensity,
            simplify=simplify,
            size=size,
            min_cover=min_cover,
            magnification=magnification,
            patch_pixel=patch_pixel,
            overlap=overlap,
            **options,
        )
    warn(cohort.warnings)
    for row in cohort.rows:
        warn(_naming_source(row, note) for note in row.warnings if not row.skipped)
    for row in cohort.failed:
        say(f"error: {_naming_source(row, row.error)}", err=True)
    if json:
        print_json(cohort.to_dict())
    elif not quiet:
        _print_summary(cohort)
    if cohort.failed:
        raise typer.Exit(1)


def _naming_source(row: "Row", text: str) -> str:
    """Return a message with its source in front, unless it names the source already."""
    from tiledthresh.batch.records import scene_text

    source = row.source + scene_text(row)
    return text if source in text else f"{source}: {text}"


def _print_summary(cohort: "Cohort") -> None:
    done, before = len(cohort.rows) - len(cohort.failed), sum(row.skipped for row in cohort.rows)
    rows = [("done", f"{done} of {len(cohort.rows)}" + (f", {before} of them earlier" if before else ""))]
    if cohort.failed:
        rows.append(("failed", str(len(cohort.failed))))
    if strays := [os.path.basename(each) for each in cohort.strays]:
        more = f" and {len(strays) - 5} more" if len(strays) > 5 else ""
        rows.append(("passed over", ", ".join(strays[:5]) + more))
    rows.append(("table", f"{cohort.folder}/summary.csv"))
    rows += [(name.removesuffix(".csv"), f"{cohort.folder}/{name}") for name in cohort.tables]
    print_table([*rows, ("contact sheet", f"{cohort.folder}/index.html")])
