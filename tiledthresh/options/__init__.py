"""The options, which have the same names on the command line and in Python.

Each option is one field in `groups`, made with `declaration.option` and validated by a function in `checks`. `settings`
sorts a caller's keywords into those groups, on top of one of the `presets`. `keywords` repeats the names for type
checkers. Nothing here loads NumPy, so that `--help` is quick.
"""

from tiledthresh.options.declaration import TAKES, Option, Topic, changed, flag
from tiledthresh.options.groups import Execution, Processing, Reading, Writing
from tiledthresh.options.keywords import Options, Progress, ReadOptions, SourceLike, is_path
from tiledthresh.options.settings import OPTIONS, Settings, as_flags, options_in, taken_by

__all__ = [
    "OPTIONS", "TAKES", "Execution", "Option", "Options", "Processing", "Progress", "ReadOptions", "Reading",
    "Settings", "SourceLike", "Topic", "Writing", "as_flags", "changed", "flag", "is_path", "options_in", "taken_by",
]  # fmt: skip
