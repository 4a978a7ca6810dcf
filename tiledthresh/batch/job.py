"""What is done for one source: its mask, its preview and its objects, unless they are there already."""

from dataclasses import dataclass, replace
from typing import cast

from tiledthresh import api
from tiledthresh.batch.records import Item, OutputFolder, Record, Row, digest
from tiledthresh.batch.scheduling import Lane
from tiledthresh.methods.base import Measurements
from tiledthresh.options import Execution, Options, Processing, Reading, Writing
from tiledthresh.pipeline.run import run
from tiledthresh.prepare.opening import open_image
from tiledthresh.recipe.provenance import identity
from tiledthresh.recipe.recipe import Recipe
from tiledthresh.report.preview import small_preview
from tiledthresh.report.thumbnail import shown_plane
from tiledthresh.result import Result
from tiledthresh.write.destination import check_apart, check_free

FORMATS = ("zarr", "tif", "png")
OBJECTS = ("geojson", "gpkg", "csv")


@dataclass(frozen=True)
class Job:
    folder: OutputFolder
    reading: Reading
    processing: Processing
    writing: Writing
    format: str
    objects: str | None
    shared: Measurements | None = None  # of the whole cohort, if it is pooled
    cohort: str = ""  # the key of the sources that were pooled

    @property
    def _afresh(self) -> bool:
        return self.writing.overwrite and not self.writing.resume

    def recipe(self, item: Item) -> Recipe:
        recipe = Recipe.of(open_image(item.source, self.reading), self.processing)
        return replace(recipe, pooled=self.shared)

    def key(self, recipe: Recipe) -> str:
        """Of the source's state and the options."""
        return digest([identity(recipe, self.writing), self.format])

    def finished(self, item: Item, key: str) -> Row | None:
        """The row of an earlier run with the same key, if its mask and preview are still there."""
        record = self.folder.load_record(item.name)
        if self._afresh or not record or not record.row or record.key != key + self.cohort:
            return None
        present = all((self.folder.location / name).exists() for name in (record.row.mask, record.row.preview))
        return replace(record.row, skipped=True) if present else None

    def __call__(self, item: Item, lane: Lane) -> Row:
        recipe = self.recipe(item)
        key = self.key(recipe)
        row = self.finished(item, key)
        if row is None or (self.objects and not self._has_objects(item, row)):
            lane.admit(recipe.image)
            row = row or self._make_mask(item, recipe, key + self.cohort, lane.execution)
            return self._make_objects(item, row, lane.execution) if self.objects else row
        return row

    def _make_mask(self, item: Item, recipe: Recipe, key: str, execution: Execution) -> Row:
        mask, preview = f"{item.name}.{self.format}", item.name + item.preview_suffix
        earlier = self.folder.load_record(item.name) or Record(item.shown)
        for name in (mask, preview):
            check_apart(self.folder.location / name, recipe.image.files)
            check_free(self.folder.location / name, self.writing.overwrite or name in earlier.files)
        record = Record(item.shown, key, sorted({*earlier.files, mask, preview}))
        self.folder.save_record(item.name, record)
        writing = replace(self.writing, overwrite=True, resume=earlier.key == key)
        result, sample = run(recipe, self.folder.address_of(mask), execution, writing, shown_plane(recipe.image))
        assert sample is not None
        self.folder.write(preview, small_preview(recipe, sample, execution))
        for name in set(record.files) & {f"{item.name}.{kind}" for kind in OBJECTS}:
            (self.folder.location / name).remove()  # those of the mask that was replaced
        row = _row(item, mask, preview, result)
        self.folder.save_record(item.name, replace(record, row=row))
        return row

    def _has_objects(self, item: Item, row: Row) -> bool:
        record, name = self.folder.load_record(item.name), f"{item.name}.{self.objects}"
        made = record is not None and name in record.files and row.objects is not None
        return made and (self.folder.location / name).exists()

    def _make_objects(self, item: Item, row: Row, execution: Execution) -> Row:
        record, name = self.folder.load_record(item.name), f"{item.name}.{self.objects}"
        assert record
        overwrite = self.writing.overwrite or name in record.files
        if not (self.folder.location / name).exists():
            self.folder.save_record(item.name, replace(record, files=sorted({*record.files, name})))
        options = cast(Options, {**vars(execution), "overwrite": overwrite, "connect": self.processing.connect})
        found = api.objects(self.folder.address_of(row.mask), self.folder.address_of(name), **options)
        warnings = tuple(dict.fromkeys((*row.warnings, *found.warnings)))
        row = replace(row, objects=found.objects, warnings=warnings, skipped=False)
        self.folder.save_record(item.name, replace(record, files=sorted({*record.files, name}), row=row))
        return row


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
