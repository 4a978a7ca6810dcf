"""The errors and the warning that the library raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class TiledThreshError(Exception):
    """The base of every error raised here."""

    exit_status = 1


class UsageError(TiledThreshError, ValueError):
    """An option or argument is wrong, or asks for more than a limit allows."""

    exit_status = 2


class InputError(TiledThreshError):
    """A source is missing, damaged or no image."""

    exit_status = 2


class DamagedError(InputError):
    """A tile, strip or chunk does not decode, though the rest of the source may."""


class NoThresholdError(TiledThreshError):
    """The method finds no threshold in this image."""


class RunError(TiledThreshError):
    """The disk, the network or the cluster failed. The run can be resumed."""


class RefusedError(RunError, PermissionError):
    """A server refused a request. While a source is opened that is the input's fault; later it is the network's."""

    def __str__(self) -> str:
        return f"{self.filename}: {self.strerror}; if a signed URL or token has expired, --resume with a fresh one"


class TiledThreshWarning(UserWarning):
    """Issued by a lazy mask, which has no result to carry its warnings in."""


def unknown(kind: str, name: str, known: Iterable[str]) -> UsageError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    choices = list(known)
    if nearest := get_close_matches(name.lower(), choices, n=1):
        advice = f"did you mean '{nearest[0]}'?"
    else:
        advice = f"choose from {', '.join(choices)}" if choices else "there are none"
    return UsageError(f"unknown {kind} '{name}'; {advice}")


def unreadable(name: object, error: OSError) -> TiledThreshError:
    """The error for pixels that the system or a server does not hand over."""
    return error if isinstance(error, RefusedError) else InputError(f"cannot read {name}: {cause(error)}")


def cause(error: BaseException) -> str:
    """Another library's exception as one short line."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return " ".join(str(text).split())[:300]
