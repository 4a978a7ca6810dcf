"""The errors and the warning that the library raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class TiledThreshError(Exception):
    """The base of every error that tiledthresh raises. Its message is written for the user.

    Attributes:
        exit_status: The command's status after this error: 1 if the work failed, 2 for wrong usage or input.
    """

    exit_status = 1


class UsageError(TiledThreshError, ValueError):
    """An option or argument is wrong, or asks for more than a limit allows."""

    exit_status = 2


class InputError(TiledThreshError):
    """A source is missing, is damaged or is not an image."""

    exit_status = 2


class DamagedError(InputError):
    """A tile, strip or chunk does not decode, though the rest of the source may."""


class NoThresholdError(TiledThreshError):
    """The method finds no threshold in this image."""


class RunError(TiledThreshError):
    """The disk, the network or the cluster failed. The run can be resumed."""


class RefusedError(RunError, PermissionError):
    """A server refused a request.

    While a source is being opened, this counts as bad input. Later it counts as a failure of the network.
    """

    def __str__(self) -> str:
        return f"{self.filename}: {self.strerror}; if a signed URL or token has expired, --resume with a fresh one"


class TiledThreshWarning(UserWarning):
    """A warning about a lazy mask from `threshold`. The other functions put their warnings in their results."""


def unknown(kind: str, name: str, known: Iterable[str]) -> UsageError:
    """Return the error for a name that is not among `known`, with the nearest one suggested."""
    choices = list(known)
    if nearest := get_close_matches(name.lower(), choices, n=1):
        advice = f"did you mean '{nearest[0]}'?"
    else:
        advice = f"choose from {', '.join(choices)}" if choices else "there are none"
    return UsageError(f"unknown {kind} '{name}'; {advice}")


def unreadable(name: object, error: OSError) -> TiledThreshError:
    """Return the error to raise when the system or a server fails to deliver a source's pixels."""
    return error if isinstance(error, RefusedError) else InputError(f"cannot read {name}: {cause(error)}")


def cause(error: BaseException) -> str:
    """Return another library's exception as one short line of text."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return " ".join(str(text).split())[:300]
