"""Thresholds a cohort of images into one folder: a mask and a preview for each, a table and a contact sheet.

`cohort.run_batch` leads the work, once `checks` has passed it. `finding` lists the `items`, one for each image of each
source. `scheduling` runs a `job` for each, after `pooling` if they share a threshold; a job makes a mask and then its
`tables`. `records` remembers what is done, so that a second run does only what is left. `summary`, `joining` and
`contact_sheet` write the overviews.
"""

from tiledthresh.batch.cohort import Cohort, run_batch
from tiledthresh.batch.items import Item
from tiledthresh.batch.records import Row
from tiledthresh.read.finding.sources import find_sources

__all__ = ["Cohort", "Item", "Row", "find_sources", "run_batch"]
