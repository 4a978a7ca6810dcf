"""Thresholds a cohort of images into one folder: a mask and a preview for each, a table and a contact sheet.

`cohort.run_batch` leads the work. Once `read/finding/` has found the images, `scheduling` runs a
`job` for each, after `pooling` if they share a threshold. `records` remembers what is done, so that a second run does
only what is left. `summary` and `contact_sheet` write the overviews.
"""

from tiledthresh.batch.cohort import Cohort, run_batch
from tiledthresh.batch.records import Item, Row
from tiledthresh.read.finding.sources import find_sources

__all__ = ["Cohort", "Item", "Row", "find_sources", "run_batch"]
