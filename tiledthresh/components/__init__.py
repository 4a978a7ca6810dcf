"""Finds the connected components of a mask exactly, across any number of blocks.

It takes two passes over the blocks, with one step between them:

1. Each block finds its own components (`in_block.py`). It reports only its *pieces* (`pieces.py`): the components that
   touch a *seam*, which is a border with another block, and that it cannot decide alone. Each piece carries its size
   and the like (`facts.py`).
2. The pieces are joined across the seams into whole components (`seams.py`). Each whole component gets a *verdict*,
   such as to keep it or to drop it, which is handed back to its pieces.
3. Each block finds its components again, and paints them by their verdicts.

A component is *decided* if nothing that joins it could change its verdict, and all that joins it shares that verdict:
it is large enough already, say. Decided components are not told apart, which keeps the reports small.

`space.py` says which pixels are neighbours. `size_filter.py` and `hysteresis.py` are two uses of all this.
"""
