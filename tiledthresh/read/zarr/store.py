"""A read-only Zarr store on a `Location`, so that the zarr library reads with our retries and credentials."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from typing import NoReturn

from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store

from tiledthresh.read.arrays.chunked import has_sound_blosc_header
from tiledthresh.read.zarr.archive import ZipPath
from tiledthresh.storage import Location, Remote

StoreLocation = Location | ZipPath
_METADATA = (".zarray", ".zgroup", ".zattrs", ".zmetadata", "zarr.json")


class LocationStore(Store):
    """A store that refuses empty chunks.

    With `blosc` set, each chunk's length is checked against its header, which Blosc itself trusts blindly.
    """

    supports_writes = supports_deletes = supports_partial_writes = False
    supports_listing = True

    def __init__(self, location: StoreLocation, blosc: bool = False) -> None:
        super().__init__(read_only=True)
        self.location, self.blosc = location, blosc

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LocationStore) and other.location == self.location

    def __str__(self) -> str:
        return str(self.location)

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer | None:
        span: tuple[int, ...] = ()
        if isinstance(byte_range, RangeByteRequest):
            span = (byte_range.start, byte_range.end)
        elif byte_range is not None:
            span = (byte_range.offset if isinstance(byte_range, OffsetByteRequest) else -byte_range.suffix,)
        metadata = key.endswith(_METADATA)
        try:
            data = await asyncio.to_thread((self.location / key).read, *span)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None
        except PermissionError:
            if metadata and isinstance(self.location, Remote):  # as a bucket that cannot be listed says "absent"
                return None
            raise
        if not metadata and (not data or (self.blosc and not has_sound_blosc_header(data))):
            raise ValueError(f"chunk {key} is cut short or has a damaged header")
        return prototype.buffer.from_bytes(data)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, span) for key, span in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread((self.location / key).is_file)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread((self.location / prefix.strip("/")).children):
            yield name

    def _refuse(self, *arguments: object) -> NoReturn:
        raise NotImplementedError("this store is only read, and listed one folder at a time")

    set = delete = list = list_prefix = set_partial_values = _refuse
