"""The table of outputs, and finding the one that a path asks for.

To add a file format, write a module in `formats/` with the functions of `output.Writer`, and give it a row here.
"""

import os
from typing import Any, NamedTuple

from tiledthresh.errors import UsageError
from tiledthresh.options import Writing, is_path
from tiledthresh.storage import Local, Location, Remote, locate
from tiledthresh.write.destination import check_apart
from tiledthresh.write.formats import png, tiff, zarr
from tiledthresh.write.labels.output import LabelOutput
from tiledthresh.write.labels.place import label_place
from tiledthresh.write.output import Content, Format, Output
from tiledthresh.write.staging import Upgrade, recorded_options

ZARR = Format((".zarr",), zarr, is_store=True)
FORMATS = (
    ZARR,
    Format((".tif", ".tiff"), tiff, deflate=True),
    Format((".png",), png, keeps_place=False),
)


class Destination(NamedTuple):
    location: Location  # with links resolved
    format: Format
    output_class: type[Output]


def open_output(
    target: object, content: Content, writing: Writing, identity: dict[str, Any], upgrade: Upgrade = dict
) -> Output:
    """Return the output at `target`. Raise `UsageError` if it cannot be written; nothing is touched yet.

    `identity` and `upgrade` tell whether an unfinished run there can be resumed: see `Staging`.
    """
    location, format, output_class = destination_of(target)
    check_apart(location, content.image.files)
    staging = output_class.staging_class(location, identity, writing, upgrade)
    output = output_class(format, content, staging)
    staging.check()
    return output


def unfinished_options(target: object) -> dict[str, object]:
    """Return the options of the run that was left unfinished at `target`, or none if there is no such run."""
    destination = destination_of(target)
    return recorded_options(destination.output_class.staging_class.folder_for(destination.location))


def destination_of(target: object) -> Destination:
    """Find where `target` is, and which kind of output its name asks for."""
    if not is_path(target):
        raise UsageError(f"the output must be a path or URL, not a {type(target).__name__}")
    location = locate(target)
    format = next((each for each in FORMATS if location.name.lower().endswith(each.suffixes)), None)
    if format is None and location.parent.name == "labels":
        return Destination(label_place(location), ZARR, LabelOutput)
    if format is None:
        *others, last = (each.suffixes[0] for each in FORMATS)
        raise UsageError(f"{location}: the output's name must end in {', '.join(others)} or {last}")
    if isinstance(location, Local):
        return Destination(Local(os.path.realpath(location.path)), format, Output)
    assert isinstance(location, Remote)
    if not (location.in_bucket and format.is_store and location.parent != location):
        raise UsageError(f"{location}: the only remote output is a .zarr store in a bucket")
    if location.version:
        raise UsageError(f"{location}: an output cannot name a version")
    return Destination(location, format, Output)
