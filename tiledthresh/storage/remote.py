"""`Remote`, the location of an object on an HTTP server or in a bucket. `Local` has the same methods for a path."""

import base64
import io
import re
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import IO, TYPE_CHECKING, TypeVar
from urllib.parse import quote, unquote

from tiledthresh.errors import InputError, RefusedError, RunError, UsageError, cause
from tiledthresh.storage import http, request_cache
from tiledthresh.storage.buckets import PARALLEL_REQUESTS, SERVICES, Service, Version, concurrently
from tiledthresh.storage.local import Bytes, reporting_write_errors
from tiledthresh.storage.range_file import RangeFile

if TYPE_CHECKING:
    from fsspec.asyn import AsyncFileSystem

T = TypeVar("T")
RETRY_DELAYS = (0.1, 0.4, 1.5, 4.0, 8.0)  # seconds
_ANONYMOUS = ":"  # an empty user and password, with which requests to a bucket go unsigned
S3_KEYS = re.compile(r"(?i)(s3://)([^/:@\s]+:[^@\s]+)@")  # a secret key may hold slashes


def redact(text: str) -> str:
    """Return `text` without the user, password and query of any URL in it."""
    text = re.sub(r"(://)[^/\s]*@", r"\1", S3_KEYS.sub(r"\1", text))
    return re.sub(r"(://[^\s?]*)\?[^\s'\"]*", r"\1", text)


@dataclass(frozen=True, repr=False)
class Remote:
    """An object or prefix on an HTTP server or in a bucket. Requests are retried after a temporary failure.

    Credentials are kept in the private fields, apart from `path`, so that printing a location never shows them.
    """

    path: str
    _user: str = ""
    _query: str = ""
    _version: Version | None = None

    def __str__(self) -> str:
        return self.path

    __repr__ = __str__

    @property
    def in_bucket(self) -> bool:
        return self.path.partition("://")[0] in SERVICES

    @property
    def _service(self) -> Service:
        return SERVICES[self.path.partition("://")[0]]

    @property
    def version(self) -> str:
        """The query that names a version of this object, if any."""
        return self._version.query if self._version and self._version.path == self.path else ""

    @property
    def name(self) -> str:
        name = self.path.rpartition("/")[2]
        return name if self.in_bucket else unquote(name)

    @property
    def parent(self) -> "Remote":
        if self.path.count("/") < 3:
            return self
        return replace(self, path=self.path.rpartition("/")[0])

    def __truediv__(self, key: str) -> "Remote":
        return replace(self, path=f"{self.path}/{key if self.in_bucket else quote(key)}") if key else self

    def is_file(self) -> bool:
        try:
            return bool(self._info()["type"] == "file")
        except (FileNotFoundError, PermissionError):
            return False

    def exists(self) -> bool:
        return self.is_file() or bool(self.children())

    def size(self) -> int:
        size = self._info().get("size")
        if size is None:
            raise InputError(f"{self}: the server does not tell the file's size; download it first")
        return int(size)

    def stamp(self) -> str:
        """Return a text that changes with the object or, for a Zarr store, with its root metadata."""
        for candidate in (self, self / "zarr.json", self / ".zarray", self / ".zattrs"):
            if candidate.is_file():
                info = candidate._info()
                return ":".join(str(info.get(key)) for key in ("size", "ETag", "LastModified", "Last-Modified"))
        return ""

    def children(self) -> list[str]:
        """Return the sorted names directly below this prefix. An HTTP server lists none."""
        if not self.in_bucket:
            return []
        with suppress(FileNotFoundError):
            names = self.request(lambda fs, path: fs.ls(path, detail=False, refresh=True))
            below = self.path.partition("://")[2] + "/"
            return sorted({name.removeprefix(below).rstrip("/") for name in names if name.startswith(below)} - {""})
        return []

    def keys(self) -> list[str]:
        """Return the key of every object below this prefix, at any depth."""
        return list(self.sizes())

    def sizes(self) -> dict[str, int]:
        """Return the size of every object below this prefix, by its key."""
        below = self.path.partition("://")[2] + "/"
        found = self.request(lambda fs, path: fs.find(path, detail=True))
        return {name.removeprefix(below): each["size"] for name, each in found.items() if name.startswith(below)}

    def read(self, start: int = 0, end: int | None = None) -> bytes:
        """Return the bytes from `start`, which counts from the end if it is negative, up to `end`."""
        if start < 0:
            start = max(self.size() + start, 0)
        if end is not None and end <= start:
            return b""
        if end is not None and end - start <= request_cache.MAX_ANSWER_BYTES:
            return request_cache.cached((self, start, end), lambda: self._fetch(start, end))
        return self._fetch(start, end)

    def _fetch(self, start: int, end: int | None) -> bytes:
        if self.in_bucket:
            return bytes(self.request(lambda fs, path: fs.cat_file(path, start=start or None, end=end)))
        return self.request(lambda fs, path: _run_on_loop(fs, http.get, path, start, end))

    def open(self) -> IO[bytes]:
        return io.BufferedReader(RangeFile(self.read, range(self.size())), 2**14)

    def write(self, key: str, *parts: Bytes) -> None:
        self.write_all({key: list(parts)})

    def write_all(self, objects: Mapping[str, Sequence[Bytes]]) -> None:
        contents = {(self / key).path: b"".join(parts) for key, parts in objects.items()}
        with reporting_write_errors(self):
            self.request(lambda fs, _: fs.pipe(contents, batch_size=PARALLEL_REQUESTS))

    def tag(self) -> str:
        """Return the service's identifier of this object's present content, for `write_if`."""
        return str(self._ask_info()[self._service.tag_key])

    def write_if(self, body: bytes, tag: str | None) -> bool:
        """Write atomically if the object has this tag or, with None, is absent. Return whether it was written."""
        return self.request(lambda fs, path: self._service.put_if(fs, path, body, tag))

    def make(self) -> None:
        """Do nothing, since a prefix does not have to be created."""

    def remove(self, keys: list[str] | None = None) -> None:
        """Delete the given objects below this prefix, or all of them."""
        paths = [(self / key).path for key in (self.keys() if keys is None else keys)]
        with reporting_write_errors(self):
            self.request(lambda fs, _: self._service.delete(fs, paths))

    def copy(self, keys: Sequence[str], to: "Remote") -> None:
        """Copy objects below this prefix inside the service."""

        def copy_one(key: str) -> None:
            (self / key).request(lambda fs, path: self._service.copy(fs, path, (to / key).path))

        with reporting_write_errors(to):
            concurrently(copy_one, keys)

    def request(self, action: Callable[["AsyncFileSystem", str], T]) -> T:
        """Return the result of `action(filesystem, path)`, retrying after a temporary failure."""
        # Exceptions are not chained, since the libraries' own would show the full URL.
        for delay in (*RETRY_DELAYS, None):
            try:
                return self._attempt(action)
            except PermissionError as error:
                raise RefusedError(error.errno, self._scrub(cause(error)), self.path) from None
            except (FileNotFoundError, FileExistsError) as error:
                raise type(error)(error.errno, self._scrub(cause(error))) from None
            except (InputError, UsageError) as error:
                raise type(error)(self._scrub(str(error))) from None
            except Exception as error:
                if type(error).__name__ == "NoCredentialsError" and not self._user:
                    return replace(self, _user=_ANONYMOUS).request(action)  # a public bucket needs none
                problem = self._scrub(cause(error))
                asked = error.wait if isinstance(error, http.BusyError) else 0
            if delay is not None:
                time.sleep(max(delay, asked))
        raise RunError(f"{self}: no usable answer in {len(RETRY_DELAYS) + 1} tries: {problem}")

    def _attempt(self, action: Callable[["AsyncFileSystem", str], T]) -> T:
        try:
            return action(self._filesystem(), self.path + (self.version or self._query))
        except Exception as error:
            raise (self._service.translate_error(error) if self.in_bucket else error) from None

    def _scrub(self, text: str) -> str:
        """Remove this location's query and password from a message."""
        for secret in (self._query, unquote(self._query), unquote(self._user.partition(":")[2])):
            text = text.replace(secret, "") if len(secret) > 3 else text
        return redact(text)

    def _info(self) -> dict[str, str | int | None]:
        return request_cache.cached(self, self._ask_info)

    def _ask_info(self) -> dict[str, str | int | None]:
        if self.in_bucket:
            info = dict(self.request(lambda fs, path: fs.info(path, refresh=True)))
            if self.version and info["type"] != "file":
                raise InputError(f"{self}: only a single object has a version, and this is a folder")
            return info | ({} if "ETag" in info else {"ETag": info.get(self._service.tag_key)})
        return self.request(lambda fs, path: _run_on_loop(fs, http.info, path))

    def _filesystem(self) -> "AsyncFileSystem":
        import fsspec

        user, _, password = (unquote(part) for part in self._user.partition(":"))
        if not self.in_bucket:
            token = base64.b64encode(f"{user}:{password}".encode()).decode()
            headers = {"Accept-Encoding": "identity"} | ({"Authorization": f"Basic {token}"} if user else {})
            return fsspec.filesystem("http", client_kwargs={"headers": headers, "trust_env": True})
        return self._service.filesystem(
            user, password, anonymous=self._user == _ANONYMOUS, versioned=bool(self.version)
        )


def _run_on_loop(fs: "AsyncFileSystem", coroutine: Callable[..., Awaitable[T]], *arguments: object) -> T:
    """Run `coroutine(fs, *arguments)` on the file system's event loop, and wait for its result."""
    from fsspec.asyn import sync

    return sync(fs.loop, coroutine, fs, *arguments)
