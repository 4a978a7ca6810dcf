"""Opening files in GDAL, with our settings. A remote file is served to GDAL through our own storage layer."""

import contextvars
import io
import logging
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import IO, TypeVar

import rasterio
from rasterio import DatasetReader

from tiledthresh.errors import unreadable
from tiledthresh.read.archives import Packed
from tiledthresh.storage import Location, Remote, http

T = TypeVar("T")
CACHE_BYTES = 2**25
_AT_ONCE = 16  # requests
_SETTINGS = {
    "GDAL_CACHEMAX": CACHE_BYTES,
    "GDAL_NUM_THREADS": "1",  # Dask supplies the parallelism
    "GDAL_ERROR_ON_LIBJPEG_WARNING": "TRUE",  # or a cut file is padded with grey
    "GDAL_PNG_WHOLE_IMAGE_OPTIM": "NO",  # that path does not notice a cut file
    # For a URL that GDAL fetches itself, such as a VRT's source. By default it would wait for ever.
    "GDAL_HTTP_CONNECTTIMEOUT": http.TIMEOUT,
    "GDAL_HTTP_LOW_SPEED_TIME": http.TIMEOUT,
    "GDAL_HTTP_LOW_SPEED_LIMIT": 256,  # bytes a second
}
_open_lock = threading.Lock()  # warning filters belong to the process
logging.getLogger("rasterio").addHandler(logging.NullHandler())


@dataclass(frozen=True)
class Address:
    """Says what GDAL should open: a file or a member of an archive, and a subdataset and overview level in it."""

    location: Location
    subdataset: str | None = None
    level: int = 0
    # GDAL looks for some forty sidecars at every opening, and on a server each look is a request.
    absent: set[str] = field(default_factory=set, compare=False, repr=False)
    packed: Packed | None = None  # if the location is an archive
    present: set[str] = field(default_factory=set, compare=False, repr=False)  # the files that have been opened
    rehearsal: bool = False  # whether every sidecar is taken to be absent, without a look

    def __str__(self) -> str:
        return f"{self.location}/{self.packed.name}" if self.packed else str(self.location)

    @property
    def local_name(self) -> str:
        """The name under which GDAL opens it, if it is on this machine."""
        if self.packed is None:
            return self.subdataset or self.location.path
        if (span := self.packed.span) is None:
            return f"/vsizip/{{{self.location.path}}}/{self.packed.name}"
        return f"/vsisubfile/{span.start}_{len(span)},{self.location.path}"

    @contextmanager
    def open(self) -> Iterator[DatasetReader]:
        """Open the file for the length of a `with` block."""
        handle = Handle(self)
        try:
            with handle.guard():
                yield handle.open()
        finally:
            if handle.file is not None:
                handle.file.close()


def surveyed(location: Location, use: Callable[[Address], object]) -> Address:
    """Return an address that already knows which sidecar files are absent from the server.

    `use` is first called in a dry run, to learn which sidecars GDAL wants. They are then looked for in parallel.
    """
    if not isinstance(location, Remote):
        return Address(location)
    use(trial := Address(location, rehearsal=True))
    names = sorted(trial.absent)
    with ThreadPoolExecutor(_AT_ONCE) as threads:
        found = threads.map(lambda name: (location.parent / name).is_file(), names)
        return Address(location, absent={name for name, is_there in zip(names, found, strict=True) if not is_there})


class _Bridge:
    """Serves a remote file and its sidecars to GDAL through our own ranges, retries and credentials.

    An exception that crosses GDAL aborts the process, so a failure is kept here and GDAL sees a short read.
    """

    def __init__(self, address: Address) -> None:
        self.location, self.absent, self.packed = address.location, address.absent, address.packed
        self.present, self.rehearsal = address.present, address.rehearsal
        self.failure: BaseException | None = None

    def open(self, path: str, mode: str = "rb") -> io.RawIOBase:
        """Open a file that GDAL asks for, or raise FileNotFoundError whatever went wrong."""
        name = path.partition("/")[2]
        try:
            if name and name not in self.absent and not self.failure:
                file = self._file(name)
                self.present.add(name)
                return _QuietFile(file, self)
        except (FileNotFoundError, PermissionError) as error:
            if name in self.present:
                self.failure = unreadable(self.location.parent / name, error)
            else:  # either way, a sidecar that is not there
                self.absent.update({name} - {self.location.name})
        except BaseException as error:
            self.failure = error
        raise FileNotFoundError(path)

    def _file(self, name: str) -> IO[bytes]:
        if name == self.location.name:
            return self.packed.open(self.location) if self.packed else self.location.open()
        if self.packed or self.rehearsal:
            raise FileNotFoundError(name)
        return (self.location.parent / name).open()


class _QuietFile(io.RawIOBase):
    """A file whose reads never raise: an error is left with the bridge, and the read returns nothing."""

    def __init__(self, file: IO[bytes], bridge: _Bridge) -> None:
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
    """One file that is open in GDAL, for use by one thread at a time."""

    def __init__(self, address: Address) -> None:
        self.address, self.context = address, contextvars.copy_context()
        self.bridge = _Bridge(address) if isinstance(address.location, Remote) else None
        self.file: DatasetReader = None
        self.row = 0  # where reading stopped

    @classmethod
    def opened(cls, address: Address) -> "Handle":
        """Return a handle whose file is already open."""
        handle = cls(address)
        try:
            handle.call(handle.open)
        except BaseException:
            handle.close()
            raise
        return handle

    def head_start(self, row: int) -> int:
        """Return how many rows this handle has already decoded on the way to `row`, or -1 if it is past it."""
        # PNG and JPEG have to start again from the top to go back.
        return self.row if self.row <= row else -1

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Apply our GDAL settings, and afterwards raise any error that the bridge held back."""
        try:
            with rasterio.Env(**_SETTINGS):
                yield
        finally:
            if self.bridge and self.bridge.failure:
                raise self.bridge.failure from None

    def open(self) -> DatasetReader:
        address = self.address
        options: dict[str, object] = {"overview_level": address.level - 1} if address.level else {}
        if self.bridge is None:
            name = address.local_name
        else:
            name, options["opener"] = f"{id(self)}/{address.location.name}", self.bridge.open
        with _open_lock, warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            self.file = rasterio.open(name, **options)
        return self.file

    def call(self, function: Callable[..., T], *arguments: object, **options: object) -> T:
        """Call `function` under `guard`, in the context in which the file was opened."""
        # rasterio keeps a remote file's opener in the context that opened it, whichever thread reads.
        with self.guard():
            return self.context.run(function, *arguments, **options)

    def close(self) -> None:
        if self.file is not None:
            self.context.run(self.file.close)
