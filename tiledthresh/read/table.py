"""The table of formats. Its readers are asked in order, and the first that recognises a source opens it.

To add a format:

1. Write a module with `open_<format>(location, reading) -> Dataset`. volume/mrc.py is a short example. For the pixels,
subclass `Raster` and write `pieces`, or subclass `ArrayRaster` and write `fetch`.
2. Add a `Reader` to `READERS` below, ahead of any row that would also recognise the format. Name the opener with
`Deferred`, so that its library is imported only for such a file.
3. Add a test under tests/read/ that writes a small file and reads it back.
"""

import pkgutil
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NoReturn

from tiledthresh.errors import InputError
from tiledthresh.options import Reading
from tiledthresh.read.arrays.npy import open_npy
from tiledthresh.read.dataset import Dataset, Option
from tiledthresh.read.probe import GZIP, ZARR_MARKERS, Probe, holds, is_hdf5, is_zip, starts_with
from tiledthresh.read.products.recognise import is_landsat, is_sentinel, is_stac
from tiledthresh.read.radar.recognise import is_sentinel1, is_snap
from tiledthresh.read.slices.numbering import are_slices
from tiledthresh.read.slide.recognise import (
    holds_dicom_slide,
    holds_slide_parts,
    is_dicom_slide,
    is_hamamatsu,
    is_isyntax,
    is_mirax,
    is_olympus,
    is_sakura,
    is_zeiss_slide,
)
from tiledthresh.read.volume.recognise import is_dicom, is_lif, is_metaimage, is_mrc, is_nd2, is_nifti
from tiledthresh.read.zarr.archive import is_zipped_zarr
from tiledthresh.storage import Location

EVERY_OPTION: tuple[Option, ...] = ("axes", "array", "series", "level")
ARRAY_OPTIONS: tuple[Option, ...] = ("axes", "array")  # a lone array answers to any name
_LEVEL_ONLY: tuple[Option, ...] = ("level",)


@dataclass(frozen=True)
class Reader:
    """One row of the table: how to recognise a format, and how to open it.

    `recognises` imports nothing heavy, and looks at neighbours only once the name or the first bytes fit.
    """

    name: str
    recognises: Callable[[Probe], bool]
    open: Callable[[Location, Reading], Dataset]
    takes: Collection[Option] = ()  # the options that apply; any other is refused before `open` is called


@dataclass(frozen=True)
class Deferred:
    """An opener, named as "module:function" in this package, whose module is imported only when it is called."""

    name: str

    def resolve(self) -> Callable[[Location, Reading], Dataset]:
        """Import the module and return the opener."""
        return pkgutil.resolve_name(f"tiledthresh.read.{self.name}")

    def __call__(self, location: Location, reading: Reading) -> Dataset:
        return self.resolve()(location, reading)


def refusal_row(name: str, recognises: Callable[[Probe], bool], reason: str) -> Reader:
    """Return a row for something that cannot be read. `reason` follows the source's name, and says what to do."""

    def refuse(location: Location, reading: Reading) -> NoReturn:
        if not location.exists():
            location.read(0, 1)  # to raise the system's or the server's own reason
        raise InputError(f"{location} {reason}")

    return Reader(name, recognises, refuse, EVERY_OPTION)


def microscopy_row(name: str, recognises: Callable[[Probe], bool], *takes: Option) -> Reader:
    """Return a row for a format of the `microscopy` extra, which volume/<name>.py opens with `open_<name>`."""

    def open_or_refuse(location: Location, reading: Reading) -> Dataset:
        try:
            opener = Deferred(f"volume.{name.lower()}:open_{name.lower()}").resolve()
        except ImportError as error:
            advice = 'which needs the microscopy extra: pip install "tiledthresh[microscopy]"'
            raise InputError(f"{location} is {name}, {advice} ({error})") from None
        return opener(location, reading)

    return Reader(name, recognises, open_or_refuse, takes)


def slide_row(name: str, recognises: Callable[[Probe], bool], opener: str) -> Reader:
    """Return a row for a whole-slide format. `opener` names a function in slide/images.py."""
    return Reader(name, recognises, Deferred(f"slide.images:{opener}"), takes=_LEVEL_ONLY)


def product_row(name: str, recognises: Callable[[Probe], bool], opener: str) -> Reader:
    """Return a row for a satellite product. `opener` is "module:function" in products/."""
    return Reader(name, recognises, Deferred(f"products.{opener}"), takes=_LEVEL_ONLY)


READERS = (
    # Folders, and names that are no file.
    Reader("Zarr", holds(*ZARR_MARKERS), Deferred("zarr.images:open_zarr"), EVERY_OPTION),
    Reader("N5", holds("attributes.json"), Deferred("n5.images:open_n5"), EVERY_OPTION),
    product_row("Sentinel-2", is_sentinel, "sentinel:open_sentinel"),
    Reader("Sentinel-1", is_sentinel1, Deferred("radar.sentinel1:open_sentinel1"), _LEVEL_ONLY),
    Reader("BEAM-DIMAP", is_snap, Deferred("radar.snap:open_snap")),
    product_row("Landsat", is_landsat, "landsat:open_landsat"),
    slide_row("DICOM slide folder", holds_dicom_slide, "open_dicom_folder"),
    slide_row("DICOM slide", is_dicom_slide, "open_dicom"),
    refusal_row("slide parts", holds_slide_parts, "holds parts of a slide; name its .mrxs, .vms or .vmu file"),
    microscopy_row("DICOM", is_dicom, "series"),
    Reader("slices", are_slices, Deferred("slices.images:open_slices"), ("axes", "series", "level")),
    refusal_row("folder", lambda probe: not probe.is_file, "is a folder that is not a Zarr store; name an image in it"),
    # Files. A format that is built on TIFF, or on an archive, goes before that row.
    slide_row("MIRAX", is_mirax, "open_mirax"),
    slide_row("Hamamatsu", is_hamamatsu, "open_hamamatsu"),
    slide_row("Sakura", is_sakura, "open_sakura"),
    slide_row("Zeiss slide", is_zeiss_slide, "open_zeiss"),
    refusal_row(
        "VSI",
        is_olympus,
        "is part of an Olympus (Evident) VSI slide, which cannot be read; convert the .vsi file with bioformats2raw",
    ),
    refusal_row(
        "iSyntax",
        is_isyntax,
        "is a Philips iSyntax slide, which cannot be read; export it as TIFF, or convert it with isyntax2raw",
    ),
    Reader("NPY", starts_with(b"\x93NUMPY"), open_npy, ARRAY_OPTIONS),
    Reader(
        "TIFF",
        starts_with(b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
        Deferred("slide.scanner_tiffs:open_tiff_or_slide"),
        ("axes", "series", "level"),
    ),
    microscopy_row("ND2", is_nd2, "series"),
    microscopy_row("CZI", starts_with(b"ZISRAWFILE"), "series"),
    microscopy_row("LIF", is_lif, "series"),
    microscopy_row("NRRD", starts_with(b"NRRD000")),
    microscopy_row("MetaImage", is_metaimage),
    microscopy_row("NIfTI", is_nifti),
    microscopy_row("MRC", is_mrc),
    Reader("netCDF", starts_with(b"CDF\1", b"CDF\2", b"CDF\5"), Deferred("netcdf.images:open_classic"), EVERY_OPTION),
    Reader("HDF5", is_hdf5, Deferred("hdf5.images:open_hdf5"), EVERY_OPTION),
    Reader(
        "BigDataViewer",
        lambda probe: b"<SpimData" in probe.head,
        Deferred("bigdataviewer:open_bigdataviewer"),
        ("series", "level"),
    ),
    Reader("zipped Zarr", is_zipped_zarr, Deferred("zarr.images:open_zipped_zarr"), EVERY_OPTION),
    Reader(
        "OME companion",
        lambda probe: probe.location.name.lower().endswith((".ome", ".ome.xml")) and b"OME" in probe.head,
        Deferred("tiff.ome_sets:open_companion"),
        ("series", "level"),
    ),
    refusal_row(
        "spreadsheet",
        lambda probe: probe.location.name.lower().endswith((".xlsx", ".xls", ".ods")),
        "is a spreadsheet; as a list of sources, save it as CSV first",
    ),
    refusal_row(
        "archive", lambda probe: probe.head.startswith(GZIP) or is_zip(probe), "is an archive; unpack it first"
    ),
    refusal_row(
        "histogram",
        starts_with(b'{"tiledthresh"'),
        "is a saved histogram, not an image; open it in Python with Histogram.load",
    ),
    product_row("STAC", is_stac, "stac:open_stac"),
    # GDAL is asked about everything else.
    Reader("GDAL", lambda probe: True, Deferred("gdal.images:open_gdal"), ("array", "series", "level")),
)
