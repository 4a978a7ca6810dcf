"""Opening files in GDAL, with our settings. A remote file is served to GDAL through our own storage layer."""

import contextvars
import io
import logging
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import IO, TypeVar

import rasterio
from rasterio import DatasetReader

from tiledthresh.errors import unreadable
from tiledthresh.read.archives import ArchiveMember
from tiledthresh.read.file_sets import map_files
from tiledthresh.storage import Location, Remote, http

T = TypeVar("T")
CACHE_BYTES = 2**25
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
class GdalAddress:
    """Says what GDAL should open: a file or a member of an archive, and a subdataset and overview level in it."""

    location: Location
    subdataset: str | None = None
    level: int = 0
    # The sidecars known to be absent. GDAL looks for some forty at every opening, and on a server each is a request.
    absent: set[str] = field(default_factory=set, compare=False, repr=False)
    packed: ArchiveMember | None = None  # if the location is an archive
    present: set[str] = field(default_factory=set, compare=False, repr=False)  # the files that have been opened
    dry_run: bool = False  # whether every sidecar is taken to be absent, without a look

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
        handle = GdalHandle(self)
        try:
            with handle.guard():
                yield handle.open()
        finally:
            if handle.file is not None:
                handle.file.close()


def survey_sidecars(location: Location, use: Callable[[GdalAddress], object]) -> GdalAddress:
    """Return an address that already knows which sidecar files are absent from the server.

    `use` is first called in a dry run, to learn which sidecars GDAL wants. They are then looked for in parallel.
    """
    if not isinstance(location, Remote):
        return GdalAddress(location)
    dry_run = GdalAddress(location, dry_run=True)
    use(dry_run)
    names = sorted(dry_run.absent)
    exists = map_files(lambda sidecar: sidecar.is_file(), [location.parent / name for name in names])
    return GdalAddress(location, absent={name for name, is_there in zip(names, exists, strict=True) if not is_there})


class _RemoteOpener:
    """Serves a remote file and its sidecars to GDAL through our own ranges, retries and credentials.

    An exception that crosses GDAL aborts the process, so a failure is kept here and GDAL sees a short read.
    """

    def __init__(self, address: GdalAddress) -> None:
        self.location, self.absent, self.packed = address.location, address.absent, address.packed
        self.present, self.dry_run = address.present, address.dry_run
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
        if self.packed or self.dry_run:
            raise FileNotFoundError(name)
        return (self.location.parent / name).open()


class _QuietFile(io.RawIOBase):
    """A file whose reads never raise: an error is left with the opener, and the read returns nothing."""

    def __init__(self, file: IO[bytes], opener: _RemoteOpener) -> None:
        self.file, self.opener = file, opener

    def seek(self, offset: int, whence: int = 0) -> int:
        return int(self.file.seek(min(offset, 2**62), whence))

    def read(self, size: int = -1) -> bytes:
        try:
            return b"" if self.opener.failure else bytes(self.file.read(size))
        except BaseException as error:
            self.opener.failure = error
            return b""


class GdalHandle:
    """One file that is open in GDAL, for use by one thread at a time."""

    def __init__(self, address: GdalAddress) -> None:
        self.address, self.context = address, contextvars.copy_context()
        self.opener = _RemoteOpener(address) if isinstance(address.location, Remote) else None
        self.file: DatasetReader = None
        self.row = 0  # where reading stopped

    @classmethod
    def opened(cls, address: GdalAddress) -> "GdalHandle":
        """Return a handle whose file is already open."""
        handle = cls(address)
        try:
            handle.call(handle.open)
        except BaseException:
            handle.close()
            raise
        return handle

    def rows_decoded_before(self, row: int) -> int:
        """Return how many rows this handle has already decoded on the way to `row`, or -1 if it is past it."""
        # PNG and JPEG have to start again from the top to go back.
        return self.row if self.row <= row else -1

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Apply our GDAL settings, and afterwards raise any error that the opener held back."""
        try:
            with rasterio.Env(**_SETTINGS):
                yield
        finally:
            if self.opener and self.opener.failure:
                raise self.opener.failure from None

    def open(self) -> DatasetReader:
        address = self.address
        options: dict[str, object] = {"overview_level": address.level - 1} if address.level else {}
        if self.opener is None:
            name = address.local_name
        else:
            name, options["opener"] = f"{id(self)}/{address.location.name}", self.opener.open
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
