"""From a source's files to the planes that a method sees.

`opening.py` lists the steps. `draft.py` opens the `images.py` that are used, `bands/` puts their bands on one grid with
the help of `align/`, `channels/` makes planes of them, and `regions/` says which pixels count. The result is the
`ImageRecord` of `record.py`. A recipe then adds `filters.py`, with the sizes that `sizes.py` has converted to pixels.
"""
