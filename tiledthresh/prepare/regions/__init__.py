"""Which pixels count: the region of interest, and what quality layers exclude."""
