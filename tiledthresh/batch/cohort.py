"""Runs a batch from beginning to end: checks it, finds the sources, does each, and writes the overviews."""

import os
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass
from typing import Unpack

from tiledthresh.batch import contact_sheet, summary
from tiledthresh.batch.checks import check_folder, check_joined_tables, check_options
from tiledthresh.batch.finding import find_items
from tiledthresh.batch.items import Item, other_sources, patterns_in, shown
from tiledthresh.batch.job import Job
from tiledthresh.batch.joining import is_joined_table, joined
from tiledthresh.batch.pooling import is_poolable, pool
from tiledthresh.batch.records import AREAS, OBJECTS, SHEET, SUMMARY, OutputFolder, Row, scene_columns
from tiledthresh.batch.scheduling import BatchResources, process_items
from tiledthresh.batch.tables import AreaTable, ObjectTable, Table, TableOptions, tables_for
from tiledthresh.errors import InputError
from tiledthresh.methods.base import Method
from tiledthresh.options import Options, Settings, is_path
from tiledthresh.read.finding.file_kinds import RECORDS


class BatchOptions(Options, TableOptions, total=False):
    """The keywords of `run_batch`."""


@dataclass(frozen=True)
class Cohort:
    """What `run_batch` did.

    Attributes:
        folder: The output folder.
        rows: A `Row` for each source, or for each of its scenes or fields, in the order given.
        strays: The files that were passed over, as they are no images or are earlier results.
        warnings: Warnings that are about no single source.
        tables: The names of the tables that join all the sources' rows, such as "areas.csv".
    """

    folder: str
    rows: tuple[Row, ...]
    strays: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    tables: tuple[str, ...] = ()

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
            "tables": list(self.tables),
        }


def run_batch(
    sources: str | os.PathLike[str] | Sequence[str | os.PathLike[str] | Item],
    out: str | os.PathLike[str],
    method: str | Method | None = None,
    *,
    format: str = "zarr",
    as_labels: str | None = None,
    objects: str | None = None,
    areas: bool = False,
    patches: bool = False,
    pooled: bool = False,
    may_spawn: bool = False,
    **options: Unpack[BatchOptions],
) -> Cohort:
    """Write a mask and a preview for every image, and then summary.csv and index.html.

    Each field of a plate and each scene or position of a file is a source of its own, unless `series` chooses one.
    A source that fails does not stop the others. One that an earlier call did with the same options is skipped.

    Args:
        sources: Images, folders, or text files that list them. An `Item` is one image with a name of your choice.
        out: The folder for the results.
        method: A method's name or an instance of one. The default is the preset's, or else Otsu's.
        format: The masks' format: "zarr", "tif" or "png".
        as_labels: Store each mask in its own OME-Zarr image instead, as labels of this name.
        objects: Also write each mask's objects, as "geojson", "gpkg" or "csv".
        areas: Also write areas.csv, with the foreground of each source or of each of its regions.
        patches: Also list each mask's patches, in a .h5 file.
        pooled: Take one threshold from all the sources together.
        may_spawn: Start processes where they are quicker than threads. A script then needs a `__main__` guard.
        **options: Those of `tiledthresh.run`, except `preview`, and those of `objects`, `areas` and `patches`, such as
            `by`. In the path of another file, "{name}" stands for each source's name.

    Returns:
        A `Cohort`. Look at its `failed` for the sources that could not be done.

    Raises:
        UsageError: An option is wrong, or `out` cannot be used.
        InputError: There is no image among the sources.
        RunError: The folder cannot be written, or the cluster failed.
    """
    keywords: dict[str, object] = {**options, "method": method}
    for_tables = {name: keywords.pop(name) for name in TableOptions.__annotations__ if name in keywords}
    settings = Settings.of(keywords, "batch")
    folder = OutputFolder(os.fspath(out))
    job = Job(
        folder,
        reading=settings.reading,
        processing=settings.processing,
        writing=settings.writing,
        format=format,
        as_labels=as_labels,
        tables=tables_for(
            for_tables, objects=objects, areas=areas, patches=patches, connect=settings.processing.connect
        ),
    )
    given = [sources] if is_path(sources) else list(sources)  # type: ignore[arg-type]
    paths = [os.fspath(each) for each in given if not isinstance(each, Item)]
    if len(paths) > 1 and folder.records.exists():  # a shell's * takes in the results of the run before
        paths = [path for path in paths if shown(path) != folder.location.path]
    check_options(job)
    check_folder(folder, paths, settings.writing.overwrite)
    pooled = pooled and is_poolable(job)

    found = find_items(paths, settings.reading, patterns_in(other_sources(settings.reading) | for_tables))
    to_join = _tables_to_join(job, found.items)
    reserved = [name.removesuffix(".csv") for name in to_join] if objects == "csv" else []
    items = [*(each for each in given if isinstance(each, Item)), *folder.named(found.items, reserved)]
    if not items:
        raise InputError(f"there is no image in {', '.join(map(shown, paths)) or 'an empty list of sources'}")
    check_joined_tables(job, items, list(to_join))

    folder.write(f"{RECORDS}/README", b"What `tiledthresh batch` has done here. Without it, all is done again.\n")
    rows = _do_all(job, items, pooled, BatchResources(settings.execution, folder.records, may_spawn))
    folder.write(SUMMARY, summary.table(rows, folder.location))
    done = [(item, row) for item, row in zip(items, rows, strict=True) if row.status == "done"]
    for name, table in to_join.items():
        folder.write(name, joined([(row, folder.location / table.file_name(item.name)) for item, row in done]))
    folder.write(SHEET, contact_sheet.page(rows, folder.location.name))
    warnings = (*found.warnings, *_stale_table_warnings(folder, rows, to_join))
    return Cohort(folder.location.path, rows, strays=tuple(found.strays), warnings=warnings, tables=tuple(to_join))


def _do_all(job: Job, items: Sequence[Item], pooled: bool, batch_resources: BatchResources) -> tuple[Row, ...]:
    """Do every item, and return their rows in the same order."""
    job, errors = pool(job, items, batch_resources) if pooled else (job, {})
    readable = [item for item in items if item not in errors]
    outcomes = list(process_items(job, readable, "sources", batch_resources))
    errors |= {outcome.item: outcome.error for outcome in outcomes if outcome.error}
    done = {outcome.item: outcome.value for outcome in outcomes}
    return tuple(
        done.get(item) or Row(item.shown, "failed", error=errors[item], **scene_columns(item)) for item in items
    )


def _tables_to_join(job: Job, items: Sequence[Item]) -> dict[str, Table]:
    """Return the tables that get one file for the whole cohort, by the name of that file."""
    to_join: dict[str, Table] = {}
    for table in job.tables:
        if isinstance(table, AreaTable):
            to_join[AREAS] = table
        elif isinstance(table, ObjectTable) and table.format == "csv" and any(item.tag for item in items):
            to_join[OBJECTS] = table  # since a field's own table does not say which well it is in
    return to_join


def _stale_table_warnings(folder: OutputFolder, rows: Sequence[Row], written: Collection[str]) -> list[str]:
    """Return a warning for each joined table that an earlier run left, if this one has changed any result."""
    if all(row.skipped or row.status == "failed" for row in rows):
        return []
    return [
        f"{folder.location / name} is from an earlier run, and may not match the results that were made now"
        for name in (AREAS, OBJECTS)
        if name not in written and is_joined_table(folder.location / name)
    ]
