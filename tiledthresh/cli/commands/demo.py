"""`tiledthresh demo`: a first run that needs no image of the user's own."""

from pathlib import Path
from typing import Annotated

import typer

from tiledthresh.cli.output import progress_bars, say, show_result


def demo(
    folder: Annotated[Path, typer.Argument(metavar="[FOLDER]", help="Where to put the files.")] = Path("demo"),
) -> None:
    """Make a sample slide, threshold it, and draw a preview.

    Examples:
        tiledthresh demo
    """
    from tiledthresh import api
    from tiledthresh.report.demo_slide import write_slide

    slide, mask, preview = (
        str(folder / name) for name in ("sample-slide.tif", "sample-mask.zarr", "sample-preview.png")
    )
    write_slide(slide)
    say(f"tiledthresh run {slide} {mask} --preset tissue --preview {preview} --overwrite\n")
    with progress_bars(quiet=False) as progress:
        result = api.run(slide, mask, preset="tissue", preview=preview, overwrite=True, progress=progress)
    show_result(result, [("slide", slide), ("mask", mask), ("preview", preview)])
