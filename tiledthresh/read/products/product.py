"""`Product`, the description that every satellite reader builds, and its conversion to a `Dataset`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from tiledthresh.errors import InputError, TiledThreshError, cause
from tiledthresh.options import Reading
from tiledthresh.read.dataset import BandFile, Dataset, Exclusion
from tiledthresh.read.gdal.files import GdalAddress
from tiledthresh.read.gdal.images import open_band
from tiledthresh.read.products.quality import QualityFlags, SnowExclusion
from tiledthresh.read.rasters.colour import Scaled
from tiledthresh.storage import Location, redact

Finder = Callable[[], GdalAddress]  # finding a member in an archive costs a read, so it waits until the band is used


class Calibration(NamedTuple):
    """The value is the stored one x `scale` + `offset`."""

    scale: float
    offset: float


# Takes a band's stated calibration, and returns the one to use and any warnings.
Review = Callable[[Calibration], tuple[Calibration, tuple[str, ...]]]


@dataclass(frozen=True)
class Band:
    """One band of a product: its names, how to find its file, and what its values mean."""

    names: tuple[str, ...]  # its own, and then its aliases
    find: Finder
    calibration: Calibration | None = None  # None leaves it to the file, as for `nodata`
    nodata: float | None = None
    index: int = 0  # in its file
    band_count: int = 1  # the bands that its file should have
    usual_calibration: Calibration | None = None  # for a file of integers that declares none
    usual_nodata: float | None = None  # likewise
    review: Review | None = None


class QualityLayer(NamedTuple):
    """A product's cloud mask: the band that holds it, and how to read that band."""

    band: Band
    flags: QualityFlags


@dataclass(frozen=True)
class Product:
    """A satellite scene, as its metadata describes it."""

    format: str
    metadata: Location
    bands: Sequence[Band]
    quality: QualityLayer | None
    warnings: tuple[str, ...] = ()
    is_optical: bool = False  # whether clouds can hide its ground


def product_dataset(product: Product, location: Location, reading: Reading) -> Dataset:
    """Return a dataset whose bands are opened when they are used, with clouds excluded unless they are to be kept."""
    if not product.bands:
        raise InputError(f"{location}: none of the product's bands is there")
    parts = tuple(BandFile(band.names, partial(open_product_band, band, reading.level)) for band in product.bands)
    dataset = Dataset.of_parts(str(location), product.format, parts)
    dataset = replace(dataset, files=(product.metadata,), warnings=product.warnings)
    if reading.keep_clouds or not (product.quality or product.is_optical):
        return dataset
    if product.quality is None:
        return dataset.with_warnings(
            "it has no cloud mask (SCL, QA_PIXEL or Fmask), so clouds and their shadows count as ground; "
            "give one with --exclude, or accept that with --keep-clouds"
        )
    band, flags = product.quality
    # Always level 0, since an overview may hold averages of the classes.
    layer = partial(open_product_band, replace(band, calibration=Calibration(1, 0)), 0)
    # Snow has the index of water, and hides whatever is under it. Any other channel may be meant to find it.
    if str(reading.channel).strip().lower() == "water-index":
        return replace(dataset, exclusion=SnowExclusion(layer, *flags.clouds, snow=flags.snow))
    return replace(dataset, exclusion=Exclusion(layer, *flags.clouds))


def open_product_band(band: Band, level: int) -> Dataset:
    """Open one band's file at a level, with the product's calibration and no-data value."""
    address = band.find()
    try:
        dataset = open_band(address, level, index=band.index, band_count=band.band_count)
    except TiledThreshError:
        raise
    except Exception as error:  # GDAL's errors have no common base
        raise InputError(f"cannot open the band {band.names[0]}, {address}: {redact(cause(error))}") from None
    calibration, nodata = Calibration(*dataset.scales[0]), dataset.nodata[0]
    if dataset.raster.dtype.kind != "f":  # no known product has floats, so those have been converted since
        calibration = band.usual_calibration if band.usual_calibration and calibration == (1, 0) else calibration
        nodata = band.usual_nodata if nodata is None else nodata
    calibration = band.calibration or calibration
    if band.review:
        calibration, warnings = band.review(calibration)
        dataset = dataset.with_warnings(*warnings)
    return replace(
        dataset,
        names=band.names[:1],
        model=None if calibration == (1, 0) else Scaled(*calibration),
        scales=(),
        nodata=(nodata if band.nodata is None else band.nodata,),
    )
