"""The output for a path such as IMAGE.zarr/labels/NAME: a label image inside the OME-Zarr image."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from tiledthresh.errors import UsageError
from tiledthresh.graph.tasks import Call
from tiledthresh.storage import Location
from tiledthresh.write.labels.levels import upper_levels
from tiledthresh.write.labels.metadata import write_metadata
from tiledthresh.write.labels.staging import LabelStaging
from tiledthresh.write.output import Content, Format, Output, UpperLevel


class LabelOutput(Output):
    """Unlike other outputs, it takes its Zarr format, its axes and the sizes of its levels from the image."""

    staging_class = LabelStaging

    def __init__(self, format: Format, content: Content, staging: LabelStaging) -> None:
        super().__init__(format, content, staging)
        if content.classes is None:
            raise UsageError(f"labels are classes, which --values {content.values} does not give; leave it out")
        self.host, self.classes = staging.host, content.classes
        self.host.check(content.image, content.zoom)
        channels = self.pyramid.grid.shape[1]
        grid = replace(self.pyramid.grid, axes=self.host.label_axes(channels))
        self.pyramid = replace(self.pyramid, grid=grid, zarr_format=self.host.zarr_format, single_level=0)
        self.warnings = self.host.warnings(channels)

    def upper_levels(self, painted_block: int, block: int) -> Iterator[UpperLevel]:
        for level in upper_levels(self.pyramid, self.host.levels):
            target = level.target
            yield UpperLevel(f"level{target.single_level}", level, target.grid, store=Call(level.store, ()))

    def complete(self, staged: Location, provenance: dict[str, Any]) -> None:
        write_metadata(self.host, self.staging.output.name, self.pyramid, self.classes, provenance)
