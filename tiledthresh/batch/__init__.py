"""A cohort: a mask and a preview for each source, a table and a contact sheet."""

from tiledthresh.batch.cohort import Cohort, run_batch
from tiledthresh.batch.records import Item, Row
from tiledthresh.batch.sources import find_sources

__all__ = ["Cohort", "Item", "Row", "find_sources", "run_batch"]
