"""Where a table is written, and in which of a command's formats."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from tiledthresh.errors import UsageError
from tiledthresh.options import is_path
from tiledthresh.storage import Local, locate
from tiledthresh.tables.overwriting import check_free


class Format(Protocol):
    @property
    def suffix(self) -> str: ...

    @property
    def recognises(self) -> Callable[[Local], bool]:
        """Tells whether a file is a table of this kind and nothing more, so that --overwrite may replace it."""


F = TypeVar("F", bound=Format)


@dataclass(frozen=True)
class Destination(Generic[F]):
    """A local file, with links resolved, and the format that its name asks for."""

    file: Local
    format: F
    command: str
    overwrite: bool

    @classmethod
    def of(cls, target: object, formats: Sequence[F], command: str, overwrite: bool) -> "Destination[F]":
        location = locate(target) if is_path(target) else None
        if not isinstance(location, Local):
            raise UsageError(f"the output of {command} must be the path of a local file")
        for each in formats:
            if location.name.lower().endswith(each.suffix):
                return cls(Local(os.path.realpath(location.path)), each, command, overwrite)
        raise UsageError(f"{location}: the output's name must end in {' or '.join(each.suffix for each in formats)}")

    def holds_something_else(self) -> bool:
        return self.file.is_file() and self.file.size() > 0 and not self.format.recognises(self.file)

    def check_free(self) -> None:
        otherwise = f"holds more than {self.command}"
        check_free(self.file, overwrite=self.overwrite, is_table=self.format.recognises, otherwise=otherwise)
