"""The table of outputs. Every run stores a pyramid of chunks, and an output's module makes the result of it."""

from typing import Any, NamedTuple, Protocol

from tiledthresh.storage import Location
from tiledthresh.write.formats import png, tiff, zarr
from tiledthresh.write.pyramid import Pyramid


class Writer(Protocol):
    """The functions of an output's module."""

    def check(self, pyramid: Pyramid, output: Location) -> list[str]:
        """Before anything is written: refuse what the format cannot hold, and return warnings for what it drops."""

    def memory(self, pyramid: Pyramid) -> int:
        """The bytes that `finish` holds."""

    def finish(self, pyramid: Pyramid, target: Location, classes: int | None, provenance: dict[str, Any]) -> None:
        """Complete the result at `target`, in the staging folder. `classes` is None if the values are not labels."""


class Output(NamedTuple):
    suffixes: tuple[str, ...]  # messages name the first
    writer: Writer
    is_store: bool = False  # whether the pyramid itself is the result, which may then be remote; else a local file
    deflate: bool = False  # whether it wants the chunks as deflate, not Blosc


OUTPUTS = (
    Output((".zarr",), zarr, is_store=True),
    Output((".tif", ".tiff"), tiff, deflate=True),
    Output((".png",), png),
)
