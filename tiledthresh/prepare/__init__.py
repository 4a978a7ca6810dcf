"""From a source's files to the planes that a method sees.

`opening.py` goes through the steps: `bands/` puts the files' bands on one grid with the help of `align/`, `channels/`
makes planes of them, and `regions/` says which pixels count. The result is the `ImageRecord` of `record.py`. A recipe
then adds `filters.py`, with the sizes that `sizes.py` has converted to pixels.
"""
