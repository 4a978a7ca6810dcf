"""Decides whether a table may be written under a name that is already taken."""

from collections.abc import Callable

from tiledthresh.errors import UsageError
from tiledthresh.storage import Local


def check_free(file: Local, *, overwrite: bool, is_table: Callable[[Local], bool], otherwise: str) -> None:
    """Refuse to replace anything but an empty file or an earlier table, and those only with `overwrite`.

    `otherwise` says, for the message, what is wrong with a file that `is_table` does not recognise.
    """
    if not file.exists():
        return
    if not file.is_file() or (file.size() and not is_table(file)):
        raise UsageError(
            f"{file} already exists and {otherwise}, so not even --overwrite replaces it; choose another name"
        )
    if not overwrite:
        raise UsageError(f"{file} already exists; choose another name or pass --overwrite")
