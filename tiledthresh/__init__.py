"""Exact thresholding of images too large for memory.

`run` writes a mask to a file, and `threshold` returns it as a lazy Dask array. `estimate` and `histogram` only look at
the values, and `open` shows how a source is understood. `areas`, `objects` and `patches` turn a mask into tables. The
methods are in `tiledthresh.methods`, and `tiledthresh.batch` does a whole cohort.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from tiledthresh.errors import (
    InputError,
    NoThresholdError,
    RunError,
    TiledThreshError,
    TiledThreshWarning,
    UsageError,
)
from tiledthresh.version import __version__

if TYPE_CHECKING:
    from tiledthresh import methods
    from tiledthresh.api import (
        Areas,
        Estimate,
        Histogram,
        Image,
        Objects,
        Patches,
        Result,
        areas,
        estimate,
        estimate_all,
        histogram,
        objects,
        open,
        patches,
        run,
        threshold,
    )

__all__ = [
    "Areas",
    "Estimate",
    "Histogram",
    "Image",
    "InputError",
    "NoThresholdError",
    "Objects",
    "Patches",
    "Result",
    "RunError",
    "TiledThreshError",
    "TiledThreshWarning",
    "UsageError",
    "__version__",
    "areas",
    "estimate",
    "estimate_all",
    "histogram",
    "methods",
    "objects",
    "open",
    "patches",
    "run",
    "threshold",
]


def __getattr__(name: str) -> object:
    """Load NumPy and the rest only when a name is used, so that the command starts quickly."""
    if name not in __all__:
        raise AttributeError(f"module 'tiledthresh' has no attribute '{name}'")
    if name == "methods":
        return import_module("tiledthresh.methods")
    return getattr(import_module("tiledthresh.api"), name)


def __dir__() -> list[str]:
    return __all__
