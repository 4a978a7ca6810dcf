"""Running passes over an image within a memory budget.

`plan.py` chooses the sizes of blocks and panels. `sweep.py` runs a pass as a few panels at a time, each with the Dask
graph of `panel.py`, on the `workers/`. `journal.py` keeps the finished panels' results for `--resume`, and `scratch/`
keeps pixels from one pass to the next.
"""
