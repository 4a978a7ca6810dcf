"""The other images of a source: the warning that only one was taken, and the list of scenes for a batch.

Every reader lists its images in `Dataset.series`, and `open_dataset` adds the warning. A reader whose list also has
labels, thumbnails or the like narrows it with `Dataset.candidates`.
"""

import re

from tiledthresh.options import Reading
from tiledthresh.read.dataset import Dataset, Scene

BY_ARRAY = ", as does --array NAME"  # the `Dataset.advice` of a format whose images have paths
_ANCILLARY = re.compile(r"(slide[ _]?)?(label|macro|thumbnail|overview|preview|map)([ _]image)?", re.IGNORECASE)


def is_ancillary(name: str | None) -> bool:
    """Whether this is what scanners and Bio-Formats call a slide's label, its macro photograph or a thumbnail."""
    return bool(_ANCILLARY.fullmatch((name or "").strip()))


def scenes_of(dataset: Dataset) -> tuple[Scene, ...]:
    """Return the scenes, positions or fields of the source that a dataset is from. A lone image may list none."""
    if dataset.held_scenes is not None:
        return dataset.held_scenes
    return tuple(map(Scene, range(len(dataset.series)) if dataset.candidates is None else dataset.candidates))


def with_other_images_warning(dataset: Dataset, reading: Reading) -> Dataset:
    """Add a warning if `reading` could have meant another of the source's images as well as the one that was taken."""
    if reading.series == dataset.chosen:
        return dataset
    candidates = dataset.candidates
    if candidates is None:
        candidates = tuple(range(len(dataset.series))) if reading.array is None else ()
    count = len({*candidates, dataset.chosen})
    if count == 1:
        return dataset
    name = dataset.series[dataset.chosen]
    taken = f"'{name}' was taken (series {dataset.chosen})" if name else f"series {dataset.chosen} was taken"
    how = f"`tiledthresh info` lists them, and --series N chooses one{dataset.advice}"
    return dataset.with_warnings(f"it holds {count} images and {taken}; {how}")
