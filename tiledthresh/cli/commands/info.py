"""`tiledthresh info`: describe an image as the other commands would read it."""

from collections.abc import Iterator
from typing import Annotated, Any

import typer

from tiledthresh.cli.flags import Json, with_options
from tiledthresh.cli.output import print_json, print_table, warn
from tiledthresh.options import Options, Settings


@with_options
def info(
    source: Annotated[str, typer.Argument(metavar="SRC", help="An image.")],
    *,
    options: Options,
    json: Json = False,
) -> None:
    """Show what would be read: axes, channels, levels, no-data, georeference.

    Examples:
        tiledthresh info slide.tif
        tiledthresh info slide.tif --channel saturation --json
    """
    from tiledthresh.prepare.info import summary
    from tiledthresh.prepare.opening import open_image

    found = summary(open_image(source, Settings.of(options, "info").reading))
    warn(found["warnings"])
    if json:
        print_json(found)
    else:
        print_table(_rows(found))


def _rows(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield a label and a text for each line to print, from the summary that `--json` prints."""

    def sides(shape: list[int]) -> str:
        return " x ".join(map(str, shape))

    yield "source", found["source"]
    yield "format", f"{found['format']}, stored in pieces of {sides(found['tile'])}"
    yield "channels", ", ".join(f"{each['index']} {each['name']}".strip() for each in found["channels"])
    using = ", ".join(filter(None, found["selected"]))
    yield (
        "would read",
        f"{sides(found['shape'])} ({found['axes']}), {found['dtype']}" + (f": {using}" if using else ""),
    )
    yield "levels", "; ".join(f"{index}: {sides(shape)}" for index, shape in enumerate(found["levels"]))
    for index, text in enumerate(found["series"] if len(found["series"]) > 1 else []):
        yield f"series {index}", f"{text}  (chosen)" if index == found["chosen_series"] else text
    yield "invalid", ", ".join(found["invalid"]) or "nothing"
    sizes = (f"{axis} {each['size']:.6g} {each['unit'] or ''}".strip() for axis, each in found["pixel_size"].items())
    yield "pixel size", ", ".join(sizes) or "not given"
    if place := found["georeference"]:
        yield "CRS", place["crs"] or "not given"
        if place["transform"]:
            yield "transform", ", ".join(f"{term:.10g}" for term in place["transform"])
        if place["control_points"]:
            yield "control points", str(place["control_points"])
