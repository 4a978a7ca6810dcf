"""Reading pixels through GDAL, and telling a damaged file from one that is out of reach."""

import re
from collections.abc import Iterator

import numpy as np
import rasterio
from rasterio.enums import MaskFlags

from tiledthresh.block import Pixels, Region, working_dtype
from tiledthresh.errors import DamagedError, InputError, RunError, TiledThreshError, cause
from tiledthresh.read.dataset import check_dtype, check_size
from tiledthresh.read.gdal.files import CACHE_BYTES, GdalAddress, GdalHandle
from tiledthresh.read.rasters.handles import Handles
from tiledthresh.read.rasters.raster import READ_BYTES, Piece, Raster, Request, read_steps
from tiledthresh.source import Storage
from tiledthresh.storage import redact

_TOP_DOWN = ("PNG", "JPEG", "GIF", "BIGGIF", "AAIGrid")
# GDAL has one class of error for damage and for a file that it cannot get at, such as a VRT's source.
_OUT_OF_REACH = re.compile(
    "No such file|does not exist|Permission denied|Too many open|Input/output|Stale file|HTTP|CURL|[Oo]ut of memory"
    "|[Cc]annot allocate|server answered"
)
_ON_A_SERVER = re.compile(r"/vsi(curl|s3|gs|az|adls|oss|swift|webhdfs)|\b(https?|ftp)://")


class GdalRaster(Raster):
    """A raster on a file that GDAL opens. Each reading thread borrows a handle of its own."""

    def __init__(self, address: GdalAddress, stamp: str, only: int | None = None) -> None:
        """With `only`, the raster has just that one band of the file."""
        self.first = only or 0
        self.address, self.handles = address, Handles(GdalHandle.opened, (address,), stamp)
        with address.open() as file:
            kinds = ["complex64" if name.startswith("complex") else name for name in file.dtypes]
            self.dtype = working_dtype(check_dtype(address.location, np.result_type(*kinds)))
            count = file.count if only is None else 1
            self.shape, (tall, wide) = (1, count, 1, file.height, file.width), file.block_shapes[0]
            # GDAL reports a failed request of its own as a short read, just like damage.
            self.fetches = file.driver == "VRT" and any(map(_ON_A_SERVER.search, file.files))
            flags = file.mask_flag_enums[0]
            self.masked = MaskFlags.per_dataset in flags and not {MaskFlags.alpha, MaskFlags.nodata} & set(flags)
            together = file.count if file.interleaving == rasterio.enums.Interleaving.pixel else 1
            decoded = tall * wide * together * self.dtype.itemsize
            check_size(address.location, self.shape, decoded)
            buffer = CACHE_BYTES + 2 * READ_BYTES + 4 * decoded
            unit = (1, min(together, count), 1, tall, wide)
            self.storage = Storage(
                unit=unit,
                buffer=buffer,
                slow_to_decode=True,
                sequential=file.driver in _TOP_DOWN,
                may_be_invalid=self.masked,
            )

    def pieces(self, request: Request) -> Iterator[Piece]:
        bands = [self.first + band + 1 for band in request.bands]
        steps = read_steps(self.storage.unit, request.region.shape[1], len(bands) * self.dtype.itemsize)
        parts = request.region.tiles(*steps)
        part = parts[0]
        try:
            with self.handles.borrowed(lambda each: each.rows_decoded_before(request.region.y0)) as handle:
                for part in parts:
                    yield Piece.flat(0, 0, part, *self._read(handle, bands, part))
                handle.row = request.region.y1
        except (TiledThreshError, MemoryError):
            raise
        except Exception as error:  # GDAL's errors have no common base
            reason = redact(cause(error.__cause__ or error))
            if self.fetches:
                raise RunError(f"cannot read {self.address}, whose sources are on a server: {reason}") from None
            if _OUT_OF_REACH.search(reason):
                raise InputError(f"cannot read {self.address}: {reason}") from None
            raise DamagedError(f"{self.address} is damaged: {part} cannot be read: {reason}") from None

    def _read(self, handle: GdalHandle, bands: list[int], part: Region) -> Pixels:
        window = ((part.y0, part.y1), (part.x0, part.x1))
        file, options = handle.file, {"window": window, "out_dtype": self.dtype}
        if len(set(file.dtypes)) == 1:
            values = handle.call(file.read, bands, **options)
        else:
            values = np.stack([handle.call(file.read, band, **options) for band in bands])
        return Pixels(values, handle.call(file.read_masks, [1], window=window) != 0 if self.masked else None)
