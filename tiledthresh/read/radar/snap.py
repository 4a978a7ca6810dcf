"""The reader of BEAM-DIMAP, in which SNAP saves a product: a .dim file of XML, and a .data folder of ENVI images."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from xml.etree.ElementTree import Element, iterparse

import numpy as np

from tiledthresh.errors import InputError, UsageError
from tiledthresh.grid import Grid
from tiledthresh.options import Reading
from tiledthresh.read.dataset import BandFile, Dataset
from tiledthresh.read.gdal.files import GdalAddress
from tiledthresh.read.gdal.geography import with_georeference
from tiledthresh.read.gdal.images import open_band
from tiledthresh.read.radar import NO_TERRAIN_CORRECTION
from tiledthresh.read.radar.band_maths import Call, ComputedBand, Term, UnsupportedError, bands_in, parse
from tiledthresh.read.radar.geocoding import data_file, find_geocoding, read_georeference
from tiledthresh.read.radar.recognise import snap_header
from tiledthresh.read.rasters.colour import Model, Scaled
from tiledthresh.read.rasters.decoded import DecodedRaster
from tiledthresh.read.rasters.raster import Raster
from tiledthresh.storage import Location


@dataclass(frozen=True)
class _Band:
    """A band as the .dim describes it."""

    element: Element
    file: Location | None  # None for a band that is computed

    def text(self, tag: str, default: str = "") -> str:
        return (self.element.findtext(tag) or default).strip()

    def is_set(self, tag: str) -> bool:
        return self.text(tag).lower() == "true"

    @property
    def nodata(self) -> float | None:
        """The stored value that means no data, before any scaling."""
        return float(self.text("NO_DATA_VALUE", "0")) if self.is_set("NO_DATA_VALUE_USED") else None


@dataclass(frozen=True)
class _Product:
    header: Location
    root: Element
    bands: dict[str, _Band]  # by name


def open_snap(location: Location, reading: Reading) -> Dataset:
    header = snap_header(location)
    root = _read_header(header)
    product = _Product(header, root, _list_bands(header, root))
    parts, notes = [], []
    for name in product.bands:
        try:
            _check_readable(product, name)
            parts.append(BandFile((name,), partial(_open_band, product, name, reading)))
        except UnsupportedError as error:
            notes.append(f"the band {name} is left out: {error}")
    if not parts:
        raise InputError(f"{header} has no band that can be read" + (f"; {notes[0]}" if notes else ""))
    return replace(Dataset.of_parts(str(header), "BEAM-DIMAP", tuple(parts)), files=(header,), warnings=tuple(notes))


def _read_header(header: Location) -> Element:
    """Parse the .dim up to the metadata of the product's sources, which comes last and can be very large."""
    with header.open() as file:
        elements = (element for _, element in iterparse(file, events=("start",)))
        root: Element = next(elements)
        has_bands = False
        for element in elements:
            has_bands |= element.tag == "Image_Interpretation"
            if has_bands and element.tag == "Dataset_Sources":
                break
    return root


def _list_bands(header: Location, root: Element) -> dict[str, _Band]:
    files = {
        element.findtext("BAND_INDEX", "").strip(): data_file(header, link.get("href", ""))
        for element in root.iterfind("Data_Access/Data_File")
        for link in element.iterfind("DATA_FILE_PATH")
    }
    return {
        element.findtext("BAND_NAME", "").strip(): _Band(element, files.get(element.findtext("BAND_INDEX", "").strip()))
        for element in root.iterfind("Image_Interpretation/Spectral_Band_Info")
    }


def _check_readable(product: _Product, name: str, users: tuple[str, ...] = ()) -> None:
    """Raise `UnsupportedError` unless the band is stored, or can be computed from bands that are."""
    band = product.bands.get(name)
    if band is None or name in users:
        raise UnsupportedError(f"it uses {name}, which is not a band that can be read")
    if band.file:
        if not band.file.is_file():
            raise UnsupportedError(f"{band.file} is missing, and the .data folder has to stay beside the .dim")
        return
    advice = "convert it to a real band in SNAP"
    if not band.is_set("VIRTUAL_BAND"):
        raise UnsupportedError(f"{name} is not stored; {advice}")
    try:
        used = bands_in(parse(band.text("EXPRESSION")))
    except UnsupportedError as error:
        raise UnsupportedError(f"in the expression of {name}, {error}; {advice}") from None
    if not used:
        raise UnsupportedError(f"{name} is a constant")
    for each in sorted(used):
        _check_readable(product, each, (*users, name))


def _open_band(product: _Product, name: str, reading: Reading) -> Dataset:
    band = product.bands[name]
    dataset = _with_valid_mask(_open_values(product, name), product, name)
    dataset = _with_place(dataset, product, band)
    unit = band.text("PHYSICAL_UNIT").lower()
    if reading.backscatter == "power" and unit.endswith("db"):
        raise UsageError(f"{product.header}: {name} is in dB already, so leave out --backscatter power")
    if reading.backscatter != "db" and unit == "amplitude":
        dataset = dataset.with_warnings("it is an amplitude, not a power; calibrate it to Sigma0 in SNAP")
    return replace(dataset, name=name, names=(name,))


def _open_values(product: _Product, name: str) -> Dataset:
    """Open a band with its no-data value and its scaling, but without its valid-pixel mask."""
    band = product.bands[name]
    if band.file is None:
        term = parse(band.text("EXPRESSION"))
        if "int" in band.text("DATA_TYPE"):
            term = Call(np.trunc, (term,))
        operands = {each: _open_values(product, each) for each in sorted(bands_in(term))}
        dtype = np.float32 if band.text("DATA_TYPE") == "float32" else np.float64
        return replace(_computed(term, operands, np.dtype(dtype)), nodata=(band.nodata,))
    dataset = _open_stored(band.file)
    if band.text("DATA_TYPE") == "int8":  # ENVI has only unsigned bytes
        dataset = _computed(parse("x > 127 ? x - 256 : x"), {"x": dataset}, np.dtype(np.int16))
    scaling = float(band.text("SCALING_FACTOR", "1")), float(band.text("SCALING_OFFSET", "0"))
    dataset = replace(dataset, nodata=(band.nodata,), model=None if scaling == (1, 0) else Scaled(*scaling))
    if band.is_set("LOG10_SCALED"):
        return _computed(parse("pow(10, x)"), {"x": dataset}, np.dtype(np.float32))
    return dataset


def _open_stored(file: Location) -> Dataset:
    """Open an ENVI image as plain numbers."""
    dataset = open_band(GdalAddress(file), level=0, index=0, band_count=1)
    # GDAL would fill the rest of a short file with zeros.
    size = dataset.grid.whole.area * dataset.raster.dtype.itemsize
    if not file.read(size - 1, size):
        raise InputError(f"{file} is cut short: its header describes {size:,} bytes")
    return replace(dataset, nodata=(), scales=())


def _computed(term: Term, operands: dict[str, Dataset], dtype: np.dtype[Any]) -> Dataset:
    """Return the dataset of a term, on the grid of its operands."""
    first = next(iter(operands.values()))
    if any(each.raster.shape != first.raster.shape for each in operands.values()):
        raise InputError(f"{first.name}: the bands {', '.join(operands)} differ in size; resample the product in SNAP")
    raster = ComputedBand(term, {name: _decoded(each) for name, each in operands.items()}, dtype)
    files = tuple(dict.fromkeys(file for each in operands.values() for file in each.files))
    return replace(first, raster=raster, model=Model(), nodata=(), files=files)


def _decoded(dataset: Dataset) -> Raster:
    return DecodedRaster(dataset.raster, dataset.model or Model(), dataset.nodata, alpha=None)


def _with_valid_mask(dataset: Dataset, product: _Product, name: str) -> Dataset:
    """Make no-data of the pixels that fail the band's valid-pixel expression."""
    if not (text := product.bands[name].text("VALID_MASK_TERM")):
        return dataset
    try:
        condition = parse(text)
        for each in bands_in(condition):
            _check_readable(product, each)
    except UnsupportedError as error:
        return dataset.with_warnings(f"its valid-pixel expression, {text}, is not applied: {error}")
    operands = {name: dataset} | {each: _open_values(product, each) for each in sorted(bands_in(condition) - {name})}
    dtype = np.result_type(_decoded(dataset).dtype, np.float32)
    return _computed(Call(np.where, (condition, name, np.nan)), operands, dtype)


def _with_place(dataset: Dataset, product: _Product, band: _Band) -> Dataset:
    """Give a band the georeference in the .dim. Without one, it keeps any that its ENVI header has."""
    geocoding = find_geocoding(product.root, band.text("BAND_INDEX"))
    if geocoding is None:
        return dataset
    place = read_georeference(product.header, product.root, geocoding)
    if place is None:
        note = "its kind of geocoding cannot be read, so the mask has no place on a map; reproject it in SNAP"
        return dataset if dataset.grid.georeference else dataset.with_warnings(note)
    shape = dataset.grid.whole.shape
    height, width = (
        own if geocoding.is_for_one_band else int(product.root.findtext(f"Raster_Dimensions/{tag}", str(own)))
        for tag, own in zip(("NROWS", "NCOLS"), shape, strict=True)
    )
    dataset = replace(dataset, grid=with_georeference(Grid((1, 1, 1, height, width), "yx"), place).resized(*shape))
    # Optical swaths have tie points too, but only a radar's has the time of its echoes among them.
    is_radar = any(each.text == "slant_range_time" for each in product.root.iter("TIE_POINT_GRID_NAME"))
    return dataset.with_warnings(NO_TERRAIN_CORRECTION) if place.gcps and is_radar else dataset
