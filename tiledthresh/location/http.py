"""Ranged requests on fsspec's session. Its own calls report a 503 as a missing file and ignore a refused range."""

import errno
from typing import TYPE_CHECKING

from tiledthresh.errors import InputError

if TYPE_CHECKING:
    from aiohttp import ClientResponse
    from fsspec.implementations.http import HTTPFileSystem

TIMEOUT = 60  # seconds of silence from a server


async def _open(fs: "HTTPFileSystem", url: str, start: int, end: int | None) -> "ClientResponse":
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


async def get(fs: "HTTPFileSystem", url: str, start: int, end: int | None) -> bytes:
    async with await _open(fs, url, start, end) as response:
        if response.status == 416:
            return b""
        if response.status == 206 or (start == 0 and end is None):
            return bytes(await response.read())
        if (response.content_length or 0) > 2**26:
            raise InputError(f"{url}: the server does not serve byte ranges; download the file first")
        return bytes((await response.read())[start:end])


async def info(fs: "HTTPFileSystem", url: str) -> dict[str, str | int | None]:
    """Ask for one byte, since a signed URL allows GET but not HEAD."""
    async with await _open(fs, url, 0, 1) as response:
        total = response.headers.get("Content-Range", "").rpartition("/")[2]
        size = int(total) if total.isdigit() else response.content_length
        kind = "directory" if response.url.path.endswith("/") else "file"
        return {
            "type": kind,
            "size": size,
            **{key: response.headers.get(key) for key in ("ETag", "Last-Modified")},
        }
