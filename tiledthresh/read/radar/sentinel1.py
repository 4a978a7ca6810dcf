"""The reader of Sentinel-1 Level-1 GRD products in the SAFE format, with a band for each polarisation."""

import posixpath
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple
from xml.etree.ElementTree import Element

from tiledthresh.errors import InputError
from tiledthresh.options import Reading
from tiledthresh.read.dataset import BandFile, Dataset
from tiledthresh.read.gdal.geography import with_georeference
from tiledthresh.read.gdal.images import open_band
from tiledthresh.read.probe import Probe, is_zip
from tiledthresh.read.products.delivery import Delivery, resolve_member
from tiledthresh.read.radar import NO_TERRAIN_CORRECTION
from tiledthresh.read.radar.geocoding import in_degrees
from tiledthresh.read.radar.recognise import MANIFEST, is_sentinel1_manifest
from tiledthresh.read.radar.sigma_nought import Measurement, SigmaNought
from tiledthresh.read.radar.tables import Noise, read_calibration, read_noise, read_xml
from tiledthresh.read.rasters.colour import Model
from tiledthresh.read.rasters.handles import Handles
from tiledthresh.storage import Location

POLARISATIONS = ("VV", "HH", "VH", "HV")
_CO_POLARISED = ("VV", "HH")
# Versions of the processor (IPF).
_FIRST_WITH_TRUE_NOISE = 2.5  # earlier noise tables are not in the units of the image
_FIRST_WITHOUT_BORDER_NOISE = 2.9
_FILE_NAME = re.compile(r"s1[a-z]-(?P<swath>[a-z0-9]+)-(?P<type>[a-z]{3})-(?P<polarisation>[hv]{2})-.*(?=\.\w+$)")


class Files(NamedTuple):
    """The paths of one polarisation's files in the product. Those that are not there are None."""

    measurement: str
    annotation: str | None
    calibration: str | None
    noise: str | None


@dataclass(frozen=True)
class _Product:
    delivery: Delivery
    files: dict[str, Files]  # by polarisation, with the co-polarised first
    version: float | None  # of the processor


def open_sentinel1(location: Location, reading: Reading) -> Dataset:
    delivery, manifest = _find_manifest(location)
    root = read_xml(delivery.address(manifest))
    _check_type(location, root)
    listed = {name: files for name in POLARISATIONS if (files := _files_of(name, root, delivery, manifest))}
    if not listed:
        raise InputError(f"{location}: none of the images that its manifest lists is in its measurement folder")
    product = _Product(delivery, listed, _processor_version(root))
    parts = tuple(
        BandFile((name, f"Sigma0_{name}"), partial(_open_polarisation, product, name, reading.level)) for name in listed
    )
    dataset = Dataset.of_parts(str(location), "Sentinel-1 GRD", parts)
    masks = ("a stored 0, and border noise",)
    return replace(dataset, files=(delivery.file(manifest),), masks=masks, warnings=(NO_TERRAIN_CORRECTION,))


def _find_manifest(location: Location) -> tuple[Delivery, str]:
    """Return the folder or zip that holds the product, and the path of the manifest in it."""
    probe = Probe(location)
    if is_sentinel1_manifest(probe):
        return Delivery(location.parent, (location.name,)), location.name
    if not is_zip(probe):
        return Delivery(location, (MANIFEST,)), MANIFEST
    delivery = Delivery.at(location)
    found = [name for name in delivery.names if posixpath.basename(name) == MANIFEST]
    if len(found) != 1:
        raise InputError(f"{location} holds {len(found)} files named {MANIFEST}; unpack it and name one product")
    return delivery, found[0]


def _check_type(location: Location, root: Element) -> None:
    """Refuse any product but GRD."""
    by_name = (found["type"] for _, path in _listed_files(root) if (found := _FILE_NAME.search(path)))
    kind = (root.findtext(".//{*}productType") or next(by_name, "GRD")).strip().upper()
    if kind == "SLC":
        raise InputError(
            f"{location} is a Sentinel-1 SLC product, whose complex samples are not yet an image of the ground; "
            "download the GRD product of the same scene, or calibrate and deburst this one in SNAP and name the .dim"
        )
    if kind != "GRD":
        raise InputError(f"{location} is a Sentinel-1 {kind} product; only GRD products can be read")


def _listed_files(root: Element) -> Iterator[tuple[str, str]]:
    """Yield the schema and the path of each file in the manifest."""
    for element in root.iterfind(".//{*}dataObject"):
        for place in element.iterfind(".//{*}fileLocation"):
            yield element.get("repID", ""), place.get("href", "")


def _files_of(polarisation: str, root: Element, delivery: Delivery, manifest: str) -> Files | None:
    """Return a polarisation's files, or None if the product or the download lacks its image."""
    present: dict[str, str] = {}
    for schema, path in _listed_files(root):
        name = _FILE_NAME.search(path)
        if name and name["polarisation"].upper() == polarisation:
            # The archives in the cloud keep the manifest, but shorten the files' names to the like of iw-vv.tiff.
            short = path.replace(name[0], f"{name['swath']}-{name['polarisation']}")
            if found := next(filter(delivery.has, (resolve_member(manifest, each) for each in (path, short))), None):
                present[schema] = found
    measurement, *others = (
        present.get(f"s1Level1{kind}Schema") for kind in ("Measurement", "Product", "Calibration", "Noise")
    )
    return Files(measurement, *others) if measurement else None


def _processor_version(root: Element) -> float | None:
    """Return the version of the processor that made the product. Those of its inputs are listed after it."""
    versions = (each.get("version", "") for each in root.iterfind(".//{*}software") if "IPF" in each.get("name", ""))
    found = re.match(r"\d+\.\d+", next(versions, ""))
    return float(found[0]) if found else None


def _open_polarisation(product: _Product, name: str, level: int) -> Dataset:
    """Open one polarisation as sigma nought, or as its stored amplitudes if it has no calibration."""
    delivery, files = product.delivery, product.files[name]
    stored, measurement = _open_measurement(product, name, level)
    path = files.calibration
    calibration = Handles(read_calibration, (delivery.address(path),), delivery.file(path).stamp()) if path else None
    if calibration is None or calibration.shared() is None:
        note = "its calibration table is missing, so its values are the stored amplitudes and not sigma nought"
        return replace(stored, nodata=(0,), warnings=(note,))
    border, used = None, [*files]
    if _has_border_noise(product, measurement):
        # The stripes are in the same place in every band, and stand out best in the co-polarised one.
        first = next(iter(product.files))
        border = measurement if first == name else _open_measurement(product, first, level)[1]
        used += product.files[first]
    return replace(
        stored,
        raster=SigmaNought(measurement, calibration, border),
        model=Model(),  # which says that the values are not the stored ones
        nodata=(),
        files=tuple(dict.fromkeys([*stored.files, *(delivery.file(each) for each in used if each)])),
    )


def _open_measurement(product: _Product, name: str, level: int) -> tuple[Dataset, Measurement]:
    """Open a polarisation's stored amplitudes. The dataset has any warning about their noise."""
    delivery, files = product.delivery, product.files[name]
    address = delivery.address(files.measurement)
    stored = replace(open_band(address, level, index=0, band_count=1), names=(name,), scales=())
    if stored.raster.dtype.kind != "u":
        raise InputError(f"{address} holds {stored.raster.dtype} values, not the whole amplitudes of a GRD product")
    if address.packed and address.packed.span is None:  # a compressed member can be unzipped only from its start
        stored.raster.storage = replace(stored.raster.storage, sequential=True)
    annotation = read_xml(delivery.address(files.annotation)) if files.annotation else Element("product")
    if stored.grid.georeference is None and (points := _geolocation_points(annotation)):
        place = in_degrees(points).scaled(
            *(a / b for a, b in zip(stored.levels[0], stored.grid.whole.shape, strict=True))
        )
        stored = replace(stored, grid=with_georeference(stored.grid, place))
    noise, notes = _open_noise(product, files, annotation)
    return stored.with_warnings(*notes), Measurement(stored.raster, stored.levels[0], noise, name in _CO_POLARISED)


def _geolocation_points(annotation: Element) -> list[list[float]]:
    """Return the control points of the annotation, which the image usually repeats."""
    tags = ("line", "pixel", "longitude", "latitude", "height")
    return [[float(each.findtext(tag, "0")) for tag in tags] for each in annotation.iterfind(".//geolocationGridPoint")]


def _open_noise(product: _Product, files: Files, annotation: Element) -> tuple[Handles[Noise | None] | None, list[str]]:
    """Return the thermal noise that is still to be removed, if there is any and it is known, and warnings."""
    if annotation.findtext(".//thermalNoiseCorrectionPerformed", "").strip() == "true":
        return None, []
    consequence = "so thermal noise is not removed, and calm water is too bright, most of all in VH and HV"
    if product.version is not None and product.version < _FIRST_WITH_TRUE_NOISE:
        return None, [f"the noise tables of IPF {product.version:.2f} are not calibrated, {consequence}"]
    if files.noise:
        noise = Handles(
            read_noise, (product.delivery.address(files.noise),), product.delivery.file(files.noise).stamp()
        )
        if noise.shared():
            return noise, []
    return None, [f"its noise table is missing, {consequence}"]


def _has_border_noise(product: _Product, measurement: Measurement) -> bool:
    if product.version is not None:
        return product.version < _FIRST_WITHOUT_BORDER_NOISE
    noise = measurement.noise and measurement.noise.shared()
    return bool(noise and not noise.blocks)  # the version that ended border noise also brought the azimuth vectors
