"""The options of a run, checked and grouped. The command line and Python share their names.

Each is one field in `groups`. Nothing here loads NumPy, so that `--help` is quick.
"""

from tiledthresh.options.declaration import TAKES, Option, Topic, changed, flag
from tiledthresh.options.groups import Execution, Processing, Reading, Writing
from tiledthresh.options.keywords import Options, Progress, ReadOptions, SourceLike, is_path
from tiledthresh.options.settings import OPTIONS, Settings, as_flags, options_in, taken_by

__all__ = [
    "OPTIONS", "TAKES", "Execution", "Option", "Options", "Processing", "Progress", "ReadOptions", "Reading",
    "Settings", "SourceLike", "Topic", "Writing", "as_flags", "changed", "flag", "is_path", "options_in", "taken_by",
]  # fmt: skip
