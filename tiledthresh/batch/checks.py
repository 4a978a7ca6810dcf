"""Refuses, before any work, the mistakes that would fail every source of a batch or harm the user's files."""

import os
from collections.abc import Sequence

from tiledthresh.batch.items import Item, shown
from tiledthresh.batch.job import FORMATS, Job
from tiledthresh.batch.joining import is_joined_table
from tiledthresh.batch.records import SHEET, SUMMARY, OutputFolder
from tiledthresh.errors import UsageError, unknown
from tiledthresh.methods.base import build
from tiledthresh.read.finding.file_kinds import has_image_suffix
from tiledthresh.storage import Local, Remote


def check_options(job: Job) -> None:
    """Refuse options that no source could be done with."""
    if job.reading.mosaic:
        raise UsageError("batch makes a mask for each image; to join the images into one mask, use run with --mosaic")
    build(job.processing.method, job.processing.params)
    if job.format not in FORMATS:
        raise unknown("format", job.format, FORMATS)
    flags = [f"--{table.kind}" for table in job.tables]
    if job.as_labels is not None:
        _check_labels(job.as_labels, job.format)
        flags.append("--as-labels")
    if flags and job.processing.values != "mask":
        raise UsageError(f"{flags[0]} needs masks, not --values {job.processing.values}")
    place = job.folder.location
    if isinstance(place, Remote) and not (place.in_bucket and job.format == "zarr" and set(flags) <= {"--areas"}):
        raise UsageError(
            f"{place}: the only remote output is Zarr in a bucket, without --objects, --patches or --as-labels"
        )


def _check_labels(name: str, format: str) -> None:
    if not name or name.startswith((".", "__")) or set(name) & set("/\\") or has_image_suffix(name):
        raise UsageError(f"--as-labels takes a plain name for the masks, such as nuclei; not '{name}'")
    if format != "zarr":
        raise UsageError(f"--as-labels stores each mask in its OME-Zarr image, so it cannot go with --format {format}")


def check_folder(folder: OutputFolder, sources: Sequence[str], overwrite: bool) -> None:
    """Refuse an output folder where the results would mix with the sources or replace someone's files."""
    place = folder.location
    if place.is_file():
        raise UsageError(f"--out must be a folder, and {place} is a file")
    real = os.path.realpath if isinstance(place, Local) else str
    for source in map(shown, sources):
        if real(source) == real(place.path):
            raise UsageError(f"--out must not be the folder of sources {place}; a folder inside it will do")
        if real(place.path).startswith(f"{real(source)}/") and has_image_suffix(source):
            raise UsageError(f"--out {place} lies inside the source {source}; choose another folder")
    for name in (SUMMARY, SHEET):
        if real((place / name).path) in map(real, map(shown, sources)):
            raise UsageError(f"the list {place / name} would be replaced; copy it, or choose another folder")
        if (place / name).exists() and not overwrite and not folder.records.exists():
            raise UsageError(f"{place / name} already exists; choose another folder or pass --overwrite")


def check_joined_tables(job: Job, items: Sequence[Item], names: Sequence[str]) -> None:
    """Refuse to write one of the cohort's tables over a source's own table or someone else's file."""
    for name in names:
        file = job.folder.location / name
        for item in items:
            if any(table.file_name(item.name).casefold() == name for table in job.tables):
                raise UsageError(f"{file} would hold the objects of {item.shown} too; choose another folder")
        if file.exists() and not is_joined_table(file) and not job.writing.overwrite:
            raise UsageError(f"{file} already exists; choose another folder or pass --overwrite")
