"""HTTP range requests, made on fsspec's aiohttp session.

fsspec's own calls are not used, because they report a 503 as a missing file and ignore a refused range. If a server
serves no ranges, a small file is downloaded once and read from temporary_copies.py.
"""

import asyncio
import errno
import re
import string
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import TYPE_CHECKING
from urllib.parse import quote, urljoin, urlsplit

from tiledthresh.errors import InputError
from tiledthresh.storage import temporary_copies
from tiledthresh.storage.temporary_copies import FileInfo, TemporaryCopy

if TYPE_CHECKING:
    from aiohttp import ClientResponse
    from fsspec.implementations.http import HTTPFileSystem

TIMEOUT = 60  # seconds in which a server has to answer, and then to send each further _PROGRESS_BYTES
LONGEST_WAIT = 60  # seconds that we wait at most, whatever a Retry-After header asks for
_PROGRESS_BYTES = 2**14  # bytes
_MAX_REDIRECTS = 10
_CONTENT_RANGE = re.compile(r"bytes[ =](?P<start>\d+)--?\d+/(?P<size>\d+|\*)")


class BusyError(ConnectionError):
    """The server cannot answer now, and asks us to wait for `wait` seconds."""

    def __init__(self, message: str, wait: float) -> None:
        super().__init__(message)
        self.wait = wait


async def get(fs: "HTTPFileSystem", url: str, start: int, end: int | None) -> bytes:
    """Return the bytes of a file from `start` up to `end`, or to its end."""
    # A server may send less of a range than was asked for. The rest is then requested again.
    is_whole = start == 0 and end is None
    if not is_whole and (copy := temporary_copies.find(url)):
        return _read_copy(url, copy, start, end)
    parts: list[bytes] = []
    position = start
    while end is None or position < end:
        span = f"bytes={position}-{'' if end is None else end - 1}" if position or end else None
        async with await _request(fs, url, span) as response:
            if response.status == 416:
                break
            if response.status != 206:
                if is_whole:
                    return b"".join([piece async for piece in _body(response)])
                return _read_copy(url, await _download(url, response), start, end)
            size = _file_size(response, position)
            pieces = [piece async for piece in _body(response)]
        if not pieces and (size is None or position < size):
            raise ConnectionError("the server sent an empty range")
        parts += pieces
        position += sum(map(len, pieces))
        if size is not None and position >= size:
            break
    return b"".join(parts)[: None if end is None else end - start]


async def info(fs: "HTTPFileSystem", url: str) -> FileInfo:
    """Return a file's type, size, ETag and date."""
    # This asks for one byte, since a signed URL allows GET but not HEAD.
    if (copy := temporary_copies.find(url)) and await _is_current(fs, url, copy):
        return copy.file_info | {"size": copy.size}
    temporary_copies.drop(url)
    async with await _request(fs, url, "bytes=0-0") as response:
        file_info = _file_info(response)
        if response.status == 200 and (response.content_length or 0) <= temporary_copies.MAX_BYTES:
            return file_info | {"size": (await _download(url, response)).size}
        if response.status == 206:
            async for _ in _body(response):  # or the connection could not be used again
                pass
        return file_info


def _read_copy(url: str, copy: TemporaryCopy, start: int, end: int | None) -> bytes:
    """Return a range of a downloaded copy, unless the copy is a web page."""
    # A proxy or a login may answer 200 with a page of its own. Past its start, that would pass for a damaged image.
    if start and copy.read(0, 256).lstrip().lower().startswith((b"<!doctype html", b"<html")):
        temporary_copies.drop(url)
        raise ConnectionError("the server sent a web page in place of the file")
    return copy.read(start, end)


def _file_info(response: "ClientResponse") -> FileInfo:
    """Return the type, size, ETag and date that a response's headers give."""
    total = response.headers.get("Content-Range", "").rpartition("/")[2]
    length = None if response.status == 206 else response.content_length
    return {
        "type": "directory" if response.url.path.endswith("/") else "file",
        "size": int(total) if total.isdigit() else length,
        **{key: response.headers.get(key) for key in ("ETag", "Last-Modified")},
    }


def _file_size(response: "ClientResponse", start: int) -> int | None:
    """Return the file's size if a partial response states it, and check that the response begins at `start`."""
    sent = _CONTENT_RANGE.fullmatch(response.headers.get("Content-Range", ""))
    if sent is None or int(sent["start"]) != start:
        raise ConnectionError("the server sent another range than was asked for")
    return None if sent["size"] == "*" else int(sent["size"])


async def _is_current(fs: "HTTPFileSystem", url: str, copy: TemporaryCopy) -> bool:
    """Whether a downloaded copy still matches the file on the server."""
    # A GET would start the whole download again. Where HEAD is refused, a recent copy is trusted.
    try:
        async with await _request(fs, url, None, "HEAD") as response:
            return _file_info(response) == copy.file_info
    except OSError:
        return copy.is_recent


async def _download(url: str, response: "ClientResponse") -> TemporaryCopy:
    """Keep the whole file that came in place of a range."""
    copy = TemporaryCopy(_file_info(response))
    async for piece in _body(response):
        copy.append(piece)
        if max(copy.size, response.content_length or 0) > temporary_copies.MAX_BYTES:
            raise InputError(f"{url}: the server does not serve byte ranges; download the file first")
    temporary_copies.keep(url, copy)
    return copy


async def _body(response: "ClientResponse") -> AsyncIterator[bytes]:
    """Yield the body of a response, and time out if the server falls silent or sends only a trickle."""
    clock = asyncio.get_running_loop().time
    deadline, received = clock() + TIMEOUT, 0
    while True:
        async with asyncio.timeout_at(deadline):
            piece = await response.content.readany()
        if not piece:
            return
        yield piece
        received += len(piece)
        if received >= _PROGRESS_BYTES:
            deadline, received = clock() + TIMEOUT, 0


async def _request(fs: "HTTPFileSystem", url: str, span: str | None, method: str = "GET") -> "ClientResponse":
    """Send a request for the byte range `span`, and return the response or raise the error that its status means."""
    async with asyncio.timeout(TIMEOUT):
        response = await _follow_redirects(fs, url, span, method)
    if response.status < 300 or response.status == 416:
        return response
    response.close()
    status = f"the server answered {response.status} {response.reason}"
    if response.status in (404, 410):
        raise FileNotFoundError(errno.ENOENT, status)
    if response.status < 500 and response.status not in (408, 425, 429):
        raise PermissionError(errno.EACCES, status)
    raise BusyError(status, min(_retry_after(response.headers.get("Retry-After", "")), LONGEST_WAIT))


async def _follow_redirects(fs: "HTTPFileSystem", url: str, span: str | None, method: str) -> "ClientResponse":
    """Send a request and follow its redirects, passing the password only to the original host."""
    # A signature must arrive as it was written, and aiohttp's own redirects requote it.
    import aiohttp
    import fsspec
    import yarl

    base, mark, query = url.partition("?")
    path = re.sub(r"%(?![0-9a-fA-F]{2})", "%25", urlsplit(base).path)
    path = quote(path, safe="%/:@!$&'()*+,;=[]|", errors="surrogateescape")  # escapes that it has stay as they are
    first = target = yarl.URL(f"{yarl.URL(base).origin()}{path}{mark}{query}", encoded=True)
    headers = {"Accept-Encoding": "identity"} | ({"Range": span} if span else {})
    for _ in range(_MAX_REDIRECTS):
        is_trusted = (target.scheme, target.host, target.port) == (first.scheme, first.host, first.port)
        client = fs if is_trusted else fsspec.filesystem("http", client_kwargs={"trust_env": True})  # no password
        response: ClientResponse = await (await client.set_session()).request(
            method, target, headers=headers, allow_redirects=False, timeout=aiohttp.ClientTimeout()
        )
        if response.status not in (301, 302, 303, 307, 308) or "Location" not in response.headers:
            return response
        response.release()
        place = quote(response.headers["Location"], safe=string.punctuation, errors="surrogateescape")
        target = yarl.URL(urljoin(str(target), place), encoded=True)
    raise ConnectionError("the server redirects without end")


def _retry_after(text: str) -> float:
    """Return the seconds to wait for a Retry-After header, which holds either seconds or a date."""
    if text.isdecimal():
        return int(text)
    with suppress(ValueError, OverflowError):
        return parsedate_to_datetime(text).timestamp() - time.time()
    return 0
