"""Opening files in GDAL: its settings, remote files, and a pool of open ones."""

import contextvars
import io
import logging
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import rasterio

from tiledthresh.location import Local, Location, Remote

CACHE_BYTES = 2**25
_SETTINGS = {
    "GDAL_CACHEMAX": CACHE_BYTES,
    "GDAL_NUM_THREADS": "1",  # Dask supplies the parallelism
    "GDAL_ERROR_ON_LIBJPEG_WARNING": "TRUE",  # or a cut file is padded with grey
    "GDAL_PNG_WHOLE_IMAGE_OPTIM": "NO",  # that path does not notice a cut file
}
_open_lock = threading.Lock()  # warning filters belong to the process
logging.getLogger("rasterio").addHandler(logging.NullHandler())


@dataclass(frozen=True)
class Address:
    """What GDAL has to open."""

    location: Location
    stamp: str
    subdataset: str | None = None
    level: int = 0
    # GDAL looks for some forty sidecars at every opening, and on a server each look is a request.
    absent: set[str] = field(default_factory=set, compare=False, repr=False)

    @contextmanager
    def open(self) -> Iterator[Any]:
        handle = Handle(self)
        try:
            with handle.guard():
                yield handle.open()
        finally:
            handle.close()


class _Bridge:
    """Serves a remote file and its sidecars to GDAL through our own ranges, retries and credentials.

    An exception that crosses GDAL aborts the process, so a failure is kept here and GDAL sees a short read.
    """

    def __init__(self, location: Remote, absent: set[str]) -> None:
        self.location, self.absent = location, absent
        self.failure: BaseException | None = None

    def open(self, path: str, mode: str = "rb") -> Any:
        name = path.partition("/")[2]
        try:
            if name and name not in self.absent and not self.failure:
                return _QuietFile(
                    (self.location if name == self.location.name else self.location.parent / name).open(),
                    self,
                )
        except (FileNotFoundError, PermissionError):  # either way, a sidecar that is not there
            self.absent.update({name} - {self.location.name})
        except BaseException as error:
            self.failure = error
        raise FileNotFoundError(path)


class _QuietFile(io.RawIOBase):
    def __init__(self, file: Any, bridge: _Bridge) -> None:
        self.file, self.bridge = file, bridge

    def seek(self, offset: int, whence: int = 0) -> int:
        return int(self.file.seek(min(offset, 2**62), whence))

    def read(self, size: int = -1) -> bytes:
        try:
            return b"" if self.bridge.failure else bytes(self.file.read(size))
        except BaseException as error:
            self.bridge.failure = error
            return b""


class Handle:
    """One open file, for one thread at a time."""

    def __init__(self, address: Address) -> None:
        self.address, self.context = address, contextvars.copy_context()
        self.bridge = _Bridge(address.location, address.absent) if isinstance(address.location, Remote) else None
        self.file: Any = None
        self.row = 0  # where reading stopped

    @contextmanager
    def guard(self) -> Iterator[None]:
        try:
            with rasterio.Env(**_SETTINGS):
                yield
        finally:
            if self.bridge and self.bridge.failure:
                raise self.bridge.failure from None

    def open(self) -> Any:
        address = self.address
        options: dict[str, Any] = {"overview_level": address.level - 1} if address.level else {}
        if isinstance(address.location, Local):
            name = address.subdataset or address.location.path
        else:
            name, options["opener"] = f"{id(self)}/{address.location.name}", self.bridge and self.bridge.open
        with _open_lock, warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            self.file = rasterio.open(name, **options)
        return self.file

    def call(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """rasterio keeps a remote file's opener in the context that opened it, whichever thread reads."""
        with self.guard():
            return self.context.run(function, *arguments, **options)

    def close(self) -> None:
        if self.file is not None:
            self.file.close()


class Pool:
    """PNG and JPEG decode from the top and start again to go back, so a task takes the file that stopped
    nearest above its first row."""

    def __init__(self, address: Address) -> None:
        self.address, self.lock = address, threading.Lock()
        self.idle: list[Handle] = []

    @contextmanager
    def lend(self, first: int, last: int) -> Iterator[Handle]:
        with self.lock:
            self.idle.sort(key=lambda each: (each.row <= first, each.row))
            handle = self.idle.pop() if self.idle else Handle(self.address)
        try:
            if handle.file is None:
                handle.call(handle.open)
            yield handle
        except BaseException:
            handle.context.run(handle.close)
            raise
        handle.row = last
        with self.lock:
            self.idle.append(handle)

    def __del__(self) -> None:
        for handle in self.idle:
            handle.context.run(handle.close)


pool = lru_cache(maxsize=16)(Pool)
