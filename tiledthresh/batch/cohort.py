"""Runs a batch from beginning to end: checks it, finds the sources, does each, and writes the overviews."""

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Unpack

from tiledthresh.batch import contact_sheet, summary
from tiledthresh.batch.job import FORMATS, OBJECTS, Job
from tiledthresh.batch.pooling import is_poolable, pool
from tiledthresh.batch.records import Item, OutputFolder, Row, shown
from tiledthresh.batch.scheduling import BatchResources, process_items
from tiledthresh.errors import InputError, UsageError, unknown
from tiledthresh.methods.base import Method, build
from tiledthresh.options import Options, Settings, is_path
from tiledthresh.read.finding.file_kinds import RECORDS, has_image_suffix
from tiledthresh.read.finding.sources import find_sources
from tiledthresh.storage import Local, Remote

SUMMARY, SHEET = "summary.csv", "index.html"


@dataclass(frozen=True)
class Cohort:
    """What `run_batch` did.

    Attributes:
        folder: The output folder.
        rows: A `Row` for each source, in the order given.
        strays: The files that were passed over, as they are no images or are earlier results.
        warnings: Warnings that are about no single source.
    """

    folder: str
    rows: tuple[Row, ...]
    strays: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def failed(self) -> list[Row]:
        """The rows of the sources that failed."""
        return [row for row in self.rows if row.status == "failed"]

    def to_dict(self) -> dict[str, object]:
        """Return the object that `--json` prints."""
        return {
            "folder": self.folder,
            "done": len(self.rows) - len(self.failed),
            "failed": len(self.failed),
            "skipped": sum(row.skipped for row in self.rows),
            "sources": [asdict(row) for row in self.rows],
            "strays": list(self.strays),
            "warnings": list(self.warnings),
        }


def run_batch(
    sources: str | os.PathLike[str] | Sequence[str | os.PathLike[str] | Item],
    out: str | os.PathLike[str],
    method: str | Method | None = None,
    *,
    format: str = "zarr",
    objects: str | None = None,
    pooled: bool = False,
    may_spawn: bool = False,
    **options: Unpack[Options],
) -> Cohort:
    """Write a mask and a preview for every image, and then summary.csv and index.html.

    A source that fails does not stop the others. One that an earlier call did with the same options is skipped.

    Args:
        sources: Images, folders, or text files that list them. An `Item` is one image with a name of your choice.
        out: The folder for the results.
        method: A method's name or an instance of one. The default is the preset's, or else Otsu's.
        format: The masks' format: "zarr", "tif" or "png".
        objects: Also write each mask's objects, as "geojson", "gpkg" or "csv".
        pooled: Take one threshold from all the sources together.
        may_spawn: Start processes where they are quicker than threads. A script then needs a `__main__` guard.
        **options: Those of `tiledthresh.run`, except `preview`.

    Returns:
        A `Cohort`. Look at its `failed` for the sources that could not be done.

    Raises:
        UsageError: An option is wrong, or `out` cannot be used.
        InputError: There is no image among the sources.
        RunError: The folder cannot be written, or the cluster failed.
    """
    settings = Settings.of({**options, "method": method}, "batch")
    if settings.reading.mosaic:
        raise UsageError("batch makes a mask for each image; to join the images into one mask, use run with --mosaic")
    folder = OutputFolder(os.fspath(out))
    job = Job(
        folder,
        reading=settings.reading,
        processing=settings.processing,
        writing=settings.writing,
        format=format,
        objects=objects,
    )
    given = [sources] if is_path(sources) else list(sources)  # type: ignore[arg-type]
    paths = [os.fspath(each) for each in given if not isinstance(each, Item)]
    if len(paths) > 1 and folder.records.exists():  # a shell's * takes in the results of the run before
        paths = [path for path in paths if shown(path) != folder.location.path]
    _check_options(job)
    _check_folder(folder, paths, settings.writing.overwrite)
    pooled = pooled and is_poolable(job)
    found = find_sources(paths, settings.reading)
    items = [*(each for each in given if isinstance(each, Item)), *folder.named(found.sources)]
    if not items:
        raise InputError(f"there is no image in {', '.join(map(shown, paths)) or 'an empty list of sources'}")
    folder.write(f"{RECORDS}/README", b"What `tiledthresh batch` has done here. Without it, all is done again.\n")
    batch_resources = BatchResources(settings.execution, folder.records, may_spawn)
    job, errors = pool(job, items, batch_resources) if pooled else (job, {})
    readable = [item for item in items if item not in errors]
    outcomes = list(process_items(job, readable, "sources", batch_resources))
    errors |= {outcome.item: outcome.error for outcome in outcomes if outcome.error}
    done = {outcome.item: outcome.value for outcome in outcomes}
    rows = tuple(done.get(item) or Row(item.shown, "failed", error=errors[item]) for item in items)
    folder.write(SUMMARY, summary.table(rows, folder.location))
    folder.write(SHEET, contact_sheet.page(rows, folder.location.name))
    return Cohort(folder.location.path, rows, strays=tuple(found.skipped), warnings=tuple(found.warnings))


def _check_options(job: Job) -> None:
    """Refuse, once and early, the mistakes that would fail every source."""
    build(job.processing.method, job.processing.params)
    if job.format not in FORMATS:
        raise unknown("format", job.format, FORMATS)
    if job.objects not in (None, *OBJECTS):
        raise unknown("format of objects", str(job.objects), OBJECTS)
    if job.objects and job.processing.values != "mask":
        raise UsageError(f"--objects needs masks, not --values {job.processing.values}")
    place = job.folder.location
    if isinstance(place, Remote) and not (place.in_bucket and job.format == "zarr" and not job.objects):
        raise UsageError(f"{place}: the only remote output is Zarr in a bucket, without --objects")


def _check_folder(folder: OutputFolder, sources: Sequence[str], overwrite: bool) -> None:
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
