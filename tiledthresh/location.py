"""A path or URL, and the few things done with one. Credentials never leave this module as text."""

import base64
import errno
import io
import os
import re
import shutil
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO, Any, TypeVar
from urllib.parse import quote, unquote, urlsplit

from tiledthresh.errors import InputError, RunError, UsageError, cause

T = TypeVar("T")
RETRY_DELAYS = (0.1, 0.4, 1.5, 4.0, 8.0)  # seconds
TIMEOUT = 60  # seconds of silence from a server
_WRITE = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | getattr(os, "O_BINARY", 0)
_URL = re.compile(r"(?P<scheme>[a-zA-Z][a-zA-Z0-9+.-]+)://(?:(?P<user>[^/?]*)@)?(?P<rest>[^?]*)(?P<query>\?.*)?", re.S)
_S3_KEYS = re.compile(r"(?i)(s3://)([^/:@\s]+:[^@\s]+)@")  # a secret key may hold slashes


def redact(text: str) -> str:
    """`text` without the user, password and query of any URL in it."""
    text = re.sub(r"(://)[^/\s]*@", r"\1", _S3_KEYS.sub(r"\1", text))
    return re.sub(r"(://[^\s?]*)\?[^\s'\"]*", r"\1", text)


def locate(target: "str | os.PathLike[str]") -> "Location":
    text = os.fspath(target)
    text = _S3_KEYS.sub(lambda found: f"{found[1]}{found[2].replace('/', '%2F')}@", text)
    url = _URL.fullmatch(text)
    if url is None:
        return Local(os.path.abspath(os.path.expanduser(text)))
    scheme = url["scheme"].lower()
    if scheme == "file":
        return Local(os.path.abspath(unquote(urlsplit(text).path)))
    if scheme not in ("http", "https", "s3"):
        raise UsageError(f"{redact(text)}: only paths and http, https and s3 URLs are supported")
    return Remote(f"{scheme}://{url['rest'].rstrip('/')}", url["user"] or "", url["query"] or "")


@dataclass(frozen=True)
class Local:
    """A file or folder that every worker sees under the same absolute path."""

    path: str

    def __str__(self) -> str:
        return self.path

    @property
    def name(self) -> str:
        return os.path.basename(self.path)

    @property
    def parent(self) -> "Local":
        return Local(os.path.dirname(self.path))

    def __truediv__(self, key: str) -> "Local":
        return Local(os.path.join(self.path, key)) if key else self

    def is_file(self) -> bool:
        return os.path.isfile(self.path)

    def exists(self) -> bool:
        return os.path.lexists(self.path)

    def size(self) -> int:
        return os.stat(self.path).st_size

    def stamp(self) -> str:
        """Text that changes when the file, or any file in the folder, does."""
        status = os.stat(self.path)
        if self.is_file():
            return f"{status.st_size}:{status.st_mtime_ns}"
        size = times = 0
        for folder, _, names in os.walk(self.path):
            for name in names:
                with suppress(OSError):
                    status = os.stat(os.path.join(folder, name))
                    size, times = size + status.st_size, times + status.st_mtime_ns
        return f"{size}:{times}"

    def children(self) -> list[str]:
        return sorted(os.listdir(self.path)) if os.path.isdir(self.path) else []

    def read(self, start: int = 0, end: int | None = None) -> bytes:
        """The bytes from `start`, which counts from the end if it is negative, up to `end`."""
        with open(self.path, "rb", buffering=0) as file:
            file.seek(start if start >= 0 else max(self.size() + start, 0))
            data = file.read(-1 if end is None else end - start)
            while end is not None and len(data) < end - start and (more := file.read(end - start - len(data))):
                data += more
            return data

    def open(self) -> IO[bytes]:
        return open(self.path, "rb")

    def write(self, key: str, *parts: Any) -> None:
        """Store buffers as the file `key` below this folder.

        The folder itself is never made, so a task that outlives its run leaves nothing behind.
        """
        path = os.path.join(self.path, key)
        with writing(path):
            try:
                descriptor = os.open(path, _WRITE, 0o666)
            except FileNotFoundError:
                folder = self.path
                for name in key.split("/")[:-1]:
                    with suppress(FileExistsError):
                        os.mkdir(folder := os.path.join(folder, name))
                descriptor = os.open(path, _WRITE, 0o666)
            try:  # without a file object, whose extra system calls each hand the GIL to another thread
                for part in parts:
                    rest = memoryview(part).cast("B")
                    while rest:
                        rest = rest[os.write(descriptor, rest) :]
            finally:
                os.close(descriptor)

    def write_all(self, objects: Mapping[str, list[Any]]) -> None:
        for key, parts in objects.items():
            self.write(key, *parts)

    def make(self) -> None:
        with writing(self.path):
            os.makedirs(self.path, exist_ok=True)

    def remove(self) -> None:
        if os.path.isdir(self.path) and not os.path.islink(self.path):
            shutil.rmtree(self.path, ignore_errors=True)
        else:
            with suppress(FileNotFoundError):
                os.unlink(self.path)


@contextmanager
def writing(path: object) -> Iterator[None]:
    """Turn the operating system's refusal to write into our error."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        advice = "; the disk is full: free some space, then run again with --resume" if full else ""
        raise RunError(f"cannot write {path}: {cause(error)}{advice}") from error


@dataclass(frozen=True, repr=False)
class Remote:
    """An object or prefix on an HTTP server or in S3. Requests that fail in passing are retried."""

    path: str
    _user: str = ""
    _query: str = ""

    def __str__(self) -> str:
        return self.path

    __repr__ = __str__

    @property
    def is_s3(self) -> bool:
        return self.path.startswith("s3://")

    @property
    def name(self) -> str:
        name = self.path.rpartition("/")[2]
        return name if self.is_s3 else unquote(name)

    @property
    def parent(self) -> "Remote":
        if self.path.count("/") < 3:
            return self
        return Remote(self.path.rpartition("/")[0], self._user, self._query)

    def __truediv__(self, key: str) -> "Remote":
        return Remote(f"{self.path}/{key if self.is_s3 else quote(key)}", self._user, self._query) if key else self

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
        """Text that changes with the object; for a Zarr store, with its root metadata."""
        for candidate in (self, self / "zarr.json", self / ".zarray", self / ".zattrs"):
            if candidate.is_file():
                info = candidate._info()
                return ":".join(str(info.get(key)) for key in ("size", "ETag", "LastModified", "Last-Modified"))
        return ""

    def children(self) -> list[str]:
        if not self.is_s3:
            return []
        with suppress(FileNotFoundError):
            names = self.request(lambda fs, path: fs.ls(path, refresh=True))
            below = self.path.removeprefix("s3://") + "/"
            return sorted({name.removeprefix(below).rstrip("/") for name in names if name.startswith(below)} - {""})
        return []

    def keys(self) -> list[str]:
        """Every object below this prefix."""
        below = self.path.removeprefix("s3://") + "/"
        names = self.request(lambda fs, path: fs.find(path))
        return [name.removeprefix(below) for name in names if name.startswith(below)]

    def read(self, start: int = 0, end: int | None = None) -> bytes:
        if start < 0:
            start = max(self.size() + start, 0)
        if end is not None and end <= start:
            return b""
        if self.is_s3:
            return bytes(self.request(lambda fs, path: fs.cat_file(path, start=start or None, end=end)))
        return self.request(lambda fs, path: _on_loop(fs, _http_get, path, start, end))

    def open(self) -> IO[bytes]:
        return io.BufferedReader(_RemoteFile(self), 2**14)

    def write(self, key: str, *parts: Any) -> None:
        self.write_all({key: list(parts)})

    def write_all(self, objects: Mapping[str, list[Any]]) -> None:
        pairs = [((self / key).path, b"".join(parts)) for key, parts in objects.items()]
        with writing(self):
            self.request(lambda fs, _: _on_loop(fs, _for_each, fs._pipe_file, pairs))

    def make(self) -> None:
        """A prefix needs no making."""

    def remove(self, keys: list[str] | None = None) -> None:
        """Delete the given objects below this prefix, or all of them."""
        paths = [(self / key).path for key in (self.keys() if keys is None else keys)]
        with writing(self):
            self.request(lambda fs, _: _on_loop(fs, _for_each, fs._rm_file, [(path,) for path in paths]))

    def copy(self, keys: list[str], to: "Remote") -> None:
        """Copy objects below this prefix inside the service."""
        pairs = [((self / key).path, (to / key).path) for key in keys]
        with writing(to):
            self.request(lambda fs, _: _on_loop(fs, _for_each, fs._copy_basic, pairs))

    def request(self, action: Callable[[Any, str], T]) -> T:
        """Call `action(filesystem, path)`. Exceptions are not chained: theirs would show the full URL."""
        for delay in (*RETRY_DELAYS, None):
            try:
                return action(self._filesystem(), self.path + self._query)
            except (FileNotFoundError, FileExistsError, PermissionError) as error:
                raise type(error)(error.errno, self._scrub(cause(error))) from None
            except (InputError, UsageError) as error:
                raise type(error)(self._scrub(str(error))) from None
            except Exception as error:
                if type(error).__name__ == "NoCredentialsError" and not self._user:
                    return Remote(self.path, ":").request(action)  # a public bucket needs none
                problem = self._scrub(cause(error))
            if delay is not None:
                time.sleep(delay)
        raise RunError(f"{self}: no usable answer in {len(RETRY_DELAYS) + 1} tries: {problem}")

    def _scrub(self, text: str) -> str:
        for secret in (self._query, unquote(self._query), unquote(self._user.partition(":")[2])):
            text = text.replace(secret, "") if len(secret) > 3 else text
        return redact(text)

    def _info(self) -> dict[str, Any]:
        if self.is_s3:
            return dict(self.request(lambda fs, path: fs.info(path, refresh=True)))
        return self.request(lambda fs, path: _on_loop(fs, _http_info, path))

    def _filesystem(self) -> Any:
        import fsspec

        user, _, password = (unquote(part) for part in self._user.partition(":"))
        if not self.is_s3:
            token = base64.b64encode(f"{user}:{password}".encode()).decode()
            headers = {"Accept-Encoding": "identity"} | ({"Authorization": f"Basic {token}"} if user else {})
            return fsspec.filesystem("http", client_kwargs={"headers": headers, "trust_env": True})
        keys: dict[str, Any] = {"key": user, "secret": password} if user else {"anon": self._user == ":"}
        try:
            return fsspec.filesystem("s3", use_listings_cache=False, **keys)
        except ImportError:
            raise UsageError(f"{self}: S3 needs the s3fs package; install tiledthresh's 's3' extra") from None


Location = Local | Remote


def _on_loop(fs: Any, coroutine: Callable[..., Any], *arguments: Any) -> Any:
    from fsspec.asyn import sync

    return sync(fs.loop, coroutine, fs, *arguments)


async def _for_each(fs: Any, action: Callable[..., Any], calls: list[tuple[Any, ...]]) -> None:
    """Act on exact keys; fsspec's bulk calls would take brackets in a name for a pattern."""
    import asyncio

    for start in range(0, len(calls), 32):
        await asyncio.gather(*(action(*call) for call in calls[start : start + 32]))


async def _http_open(fs: Any, url: str, start: int, end: int | None) -> Any:
    """Use fsspec's session directly: its own calls report a 503 as a missing file and ignore a refused range."""
    import aiohttp
    import yarl

    base, mark, query = url.partition("?")
    exact = yarl.URL(f"{yarl.URL(base)}{mark}{query}", encoded=True)  # a signature must arrive as it was written
    span = {"Range": f"bytes={start}-{'' if end is None else end - 1}"} if start or end is not None else {}
    timeout = aiohttp.ClientTimeout(sock_connect=TIMEOUT, sock_read=TIMEOUT)
    response = await (await fs.set_session()).get(exact, headers=span, timeout=timeout)
    if response.status < 400 or response.status == 416:
        return response
    response.close()
    status = f"the server answered {response.status} {response.reason}"
    if response.status in (404, 410):
        raise FileNotFoundError(errno.ENOENT, status)
    if response.status < 500 and response.status not in (408, 425, 429):
        raise PermissionError(errno.EACCES, status)
    raise ConnectionError(status)


async def _http_get(fs: Any, url: str, start: int, end: int | None) -> bytes:
    async with await _http_open(fs, url, start, end) as response:
        if response.status == 416:
            return b""
        if response.status == 206 or (start == 0 and end is None):
            return bytes(await response.read())
        if (response.content_length or 0) > 2**26:
            raise InputError(f"{url}: the server does not serve byte ranges; download the file first")
        return bytes((await response.read())[start:end])


async def _http_info(fs: Any, url: str) -> dict[str, Any]:
    """Ask for one byte, since a signed URL allows GET but not HEAD."""
    async with await _http_open(fs, url, 0, 1) as response:
        total = response.headers.get("Content-Range", "").rpartition("/")[2]
        size = int(total) if total.isdigit() else response.content_length
        kind = "directory" if response.url.path.endswith("/") else "file"
        return {
            "type": kind,
            "size": size,
            **{key: response.headers.get(key) for key in ("ETag", "Last-Modified")},
        }


class _RemoteFile(io.RawIOBase):
    """A seekable file over byte ranges, for libraries that parse headers."""

    def __init__(self, location: Remote) -> None:
        self._location, self._size, self._position = location, location.size(), 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        data = self._location.read(self._position, min(self._position + len(buffer), self._size))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
