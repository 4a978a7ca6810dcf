"""Each option, declared once for all the commands that take it."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import typer

from tiledthresh.errors import UsageError
from tiledthresh.options import flag

F = TypeVar("F", bound=Callable[..., None])
Table = dict[str, tuple[Any, str, str]]  # an option's type, placeholder and help

METHOD: Table = {
    "method": (str, "NAME", "How to choose thresholds; `tiledthresh methods` lists them. Default: otsu."),
    "param": (list[str], "NAME=VALUE", "A parameter of the method. Repeatable."),
}
PREPARING: Table = {
    "preset": (str, "NAME", "A named set of options. Any option that you give wins."),
    "foreground": (str, "bright|dark", "Which side is 1: value > T (bright, the default) or value <= T."),
    "smooth": (str, "N", "First take the mean of an N x N window. Odd pixels, or a length such as 4um."),
    "flatten": (str, "N", "First remove a background that is uneven over more than N pixels."),
}
DECIDING: Table = {
    "per_plane": (bool, "", "A threshold for each z and t. By default they pool."),
    "estimate_level": (int, "N", "Choose a global threshold on this coarser level."),
}
CLEANING: Table = {
    "min_size": (str, "N", "Drop objects of fewer than N pixels, or under an area such as 500um2."),
    "fill_holes": (str, "N", "Fill holes of fewer than N pixels, or under an area such as 500um2."),
}
TRUTH: Table = {"invert_truth": (bool, "", "The truth's objects are 0, as ink is on a page.")}
READING: Table = {
    "channel": (
        str,
        "SPEC",
        "An index or name, grey, saturation, hematoxylin, eosin, dab, nd:A,B, db:A or all.",
    ),
    "stack": (list[str], "FILE", "Append another file's bands, on the same grid, as channels. Repeatable."),
    "series": (int, "N", "Which image in the file. Default: the main one."),
    "level": (int, "N", "Which pyramid level. Default: 0, full resolution."),
    "array": (str, "PATH", "Which array or image in a Zarr store or netCDF file."),
    "axes": (
        str,
        "LETTERS",
        "The axes of an array, in a Zarr store, .npy file or TIFF, such as zyx; s is RGB.",
    ),
    "nodata": (str, "VALUE|none", "The value that means no data, in place of the file's."),
    "roi": (str, "MASK", "Only where this mask, which may be coarser, is above 0."),
}
RUNNING: Table = {
    "block": (int, "N", "The side of the blocks that tasks compute. Default: from --memory."),
    "workers": (int, "N", "Tasks at a time. Default: one for each core."),
    "memory": (str, "SIZE", "The most memory to use. Default: 512MiB a worker, and at least 1GiB."),
    "scheduler": (str, "threads|processes|ADDRESS", "Where Dask runs the tasks. Default: threads."),
}
OVERWRITE: Table = {"overwrite": (bool, "", "Replace an earlier result, once the new one is whole.")}
WRITING: Table = {
    "values": (str, "mask|semi|means", "Class labels; source values where foreground; or each class's mean."),
    "zarr_format": (int, "2|3", "2, the default, opens in most viewers; 3 is sharded."),
    **OVERWRITE,
    "resume": (bool, "", "Carry on an unfinished run, if there is one."),
    "preview": (str, "FILE.png", "Also draw the mask over the image, with the histogram."),
}
JSON: Table = {"json": (bool, "", "Print the result as one JSON object.")}
QUIET: Table = {"quiet": (bool, "", "Print only warnings, errors and JSON.")}
_SHORT = {"method": ["-m"], "param": ["-p"], "quiet": ["-q"]}


def taking(*tables: Table) -> Callable[[F], F]:
    """Declare options in place of a command's `**options`."""

    def declare(command: F) -> F:
        own = [each for each in inspect.signature(command).parameters.values() if each.kind != each.VAR_KEYWORD]
        for name, (kind, placeholder, text) in (item for table in tables for item in table.items()):
            option = typer.Option(
                *_SHORT.get(name, []), flag(name), metavar=placeholder or None, help=text, show_default=False
            )
            annotation = Annotated[kind if kind is bool else kind | None, option]  # type: ignore[valid-type]
            own.append(
                inspect.Parameter(
                    name,
                    inspect.Parameter.KEYWORD_ONLY,
                    default=False if kind is bool else None,
                    annotation=annotation,
                )
            )
        command.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
        command.__annotations__ = {each.name: each.annotation for each in own}
        return command

    return declare


def for_library(options: dict[str, Any]) -> dict[str, Any]:
    """The options that were given, as the Python functions take them."""
    given = {name: value for name, value in options.items() if value not in (None, []) and value is not False}
    for pair in given.pop("param", []):
        name, equals, value = pair.partition("=")
        if not equals:
            raise UsageError(f"-p takes NAME=VALUE, as in -p window=51; not '{pair}'")
        given.setdefault("params", {})[name.strip()] = value.strip()
    return {name: value for name, value in given.items() if name not in (*JSON, *QUIET)}
