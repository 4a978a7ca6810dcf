"""What is done for one source: its mask, its preview and its tables, unless they are there already."""

from dataclasses import dataclass, replace
from typing import Any

from tiledthresh.batch.items import Item, address_of, group_address, owner_of, reading_of
from tiledthresh.batch.records import OutputFolder, Record, Row, digest, scene_columns
from tiledthresh.batch.scheduling import Lane
from tiledthresh.batch.tables import OBJECT_FORMATS, Table
from tiledthresh.errors import InputError
from tiledthresh.methods.base import Measurements
from tiledthresh.options import Execution, Processing, Reading, Writing
from tiledthresh.pipeline.run import run
from tiledthresh.prepare.opening import open_image
from tiledthresh.read.finding.sources import address_in
from tiledthresh.recipe.provenance import identity
from tiledthresh.recipe.recipe import Recipe
from tiledthresh.report.preview import small_preview
from tiledthresh.report.thumbnail import shown_plane
from tiledthresh.result import Result
from tiledthresh.storage import Local, locate
from tiledthresh.tables.patches.writers import holds_only_coords
from tiledthresh.write.destination import check_apart, check_free

FORMATS = ("zarr", "tif", "png")


@dataclass(frozen=True)
class Job:
    """The work that is the same for every source. Calling it with an item does that item, and returns its row."""

    folder: OutputFolder
    reading: Reading
    processing: Processing
    writing: Writing
    format: str
    as_labels: str | None  # the name under which each mask is stored in its own OME-Zarr image, and not in the folder
    tables: tuple[Table, ...]
    shared: Measurements | None = None  # of the whole cohort, if it is pooled
    cohort: str = ""  # the key of the sources that were pooled

    @property
    def _afresh(self) -> bool:
        return self.writing.overwrite and not self.writing.resume

    def recipe(self, item: Item) -> Recipe:
        """Open an item, and return its recipe."""
        recipe = Recipe.of(open_image(address_of(item), reading_of(item, self.reading)), self.processing)
        return replace(recipe, pooled=self.shared)

    def key(self, recipe: Recipe) -> str:
        """Return a digest of the source's state and the options."""
        return digest([identity(recipe, self.writing), f"labels/{self.as_labels}" if self.as_labels else self.format])

    def finished(self, item: Item, key: str) -> Record | None:
        """Return the record of an earlier run with the same key, if its mask and preview are still there."""
        record = self.folder.load_record(item.name)
        if self._afresh or not record or not record.row or record.key != key + self.cohort:
            return None
        present = all((self.folder.location / name).exists() for name in (record.row.mask, record.row.preview))
        return record if present else None

    def __call__(self, item: Item, lane: Lane) -> Row:
        recipe = self.recipe(item)
        keys = [table.key(item) for table in self.tables]  # first, so that a missing file costs no mask
        key = self.key(recipe)
        record = earlier = self.finished(item, key)
        if record is None:
            lane.admit(recipe.image)
            record = self._make_mask(item, recipe, key + self.cohort, lane.execution)
        for table, table_key in zip(self.tables, keys, strict=True):
            if not self._has_table(record, table.file_name(item.name), table_key):
                lane.admit(recipe.image)
                record = self._make_table(item, record, table, table_key, lane.execution)
        return replace(self._row_with_tables(item, record), skipped=record is earlier, **scene_columns(item))

    def _make_mask(self, item: Item, recipe: Recipe, key: str, execution: Execution) -> Record:
        mask, preview = self._mask_name(item), item.name + item.preview_suffix
        earlier = self.folder.load_record(item.name) or Record(owner_of(item))
        for name in (mask, preview):
            check_apart(self.folder.location / name, recipe.image.files)
            check_free(self.folder.location / name, self.writing.overwrite or name in earlier.files)
        record = Record(owner_of(item), key, files=sorted({*earlier.files, mask, preview}))
        self.folder.save_record(item.name, record)
        writing = replace(self.writing, overwrite=True, resume=earlier.key == key)
        result, sample = run(recipe, self._address_of(mask), execution, writing, shown_plane(recipe.image))
        assert sample is not None
        self.folder.write(preview, small_preview(recipe, sample, execution))
        removed, notes = self._remove_tables(item, record)
        row = _row(item, mask, preview, replace(result, warnings=(*result.warnings, *notes)))
        record = replace(record, files=[name for name in record.files if name not in removed], row=row)
        self.folder.save_record(item.name, record)
        return record

    def _remove_tables(self, item: Item, record: Record) -> tuple[set[str], list[str]]:
        """Remove the tables of a mask that was replaced. Return the names that are no longer ours, and any warnings."""
        names = set(record.files) & {f"{item.name}.{suffix}" for suffix in (*OBJECT_FORMATS, "h5")}
        notes = []
        for name in names:
            file = self.folder.location / name
            if name.endswith(".h5") and isinstance(file, Local) and file.exists() and not holds_only_coords(file):
                notes.append(f"{file} is of the earlier mask; it was kept, since more than patches are stored in it")
            else:
                file.remove()
        return names, notes

    def _mask_name(self, item: Item) -> str:
        """Return the mask's name in the folder or, for labels, its absolute path."""
        if not self.as_labels:
            return f"{item.name}.{self.format}"
        image = locate(group_address(item))
        if not isinstance(image, Local) or image.is_file():
            raise InputError(f"{image} is no OME-Zarr folder on disk, so it cannot take --as-labels")
        return address_in(image.path, f"labels/{self.as_labels}")

    def _address_of(self, mask: str) -> str:
        return mask if self.as_labels else self.folder.address_of(mask)

    def _has_table(self, record: Record, name: str, key: str) -> bool:
        return name in record.tables and record.tables[name].key == key and (self.folder.location / name).exists()

    def _make_table(self, item: Item, record: Record, table: Table, key: str, execution: Execution) -> Record:
        row, name = record.row, table.file_name(item.name)
        assert row
        is_ours = name in record.files
        others = {each: made for each, made in record.tables.items() if each != name}
        record = replace(record, files=sorted({*record.files, name}), tables=others)
        if is_ours or not (self.folder.location / name).exists():  # someone else's file is claimed only once replaced
            self.folder.save_record(item.name, record)
        common = {**vars(execution), "overwrite": self.writing.overwrite or is_ours}
        made = table.write(item, self._address_of(row.mask), self.folder, common)
        counts: dict[str, Any] = {table.kind: made.rows} if hasattr(row, table.kind) else {}
        record = replace(record, row=replace(row, **counts), tables={**others, name: replace(made, key=key)})
        self.folder.save_record(item.name, record)
        return record

    def _row_with_tables(self, item: Item, record: Record) -> Row:
        """Return the record's row, with the warnings of the tables that were asked for."""
        assert record.row
        made = [record.tables[table.file_name(item.name)] for table in self.tables]
        warnings = (*record.row.warnings, *(warning for each in made for warning in each.warnings))
        return replace(record.row, warnings=tuple(dict.fromkeys(warnings)))


def _row(item: Item, mask: str, preview: str, result: Result) -> Row:
    pixels = result.pixels
    return Row(
        item.shown,
        "done",
        mask,
        preview,
        thresholds=[each for estimate in result.estimates for each in estimate.thresholds],
        foreground_share=pixels["foreground"] / pixels["valid"] if pixels["valid"] else None,
        foreground_pixels=pixels["foreground"],
        area=result.area,
        area_unit=result.area_unit,
        warnings=result.warnings,
    )
