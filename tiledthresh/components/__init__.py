"""Connected components of a mask, exactly, across any number of blocks.

A first pass finds each block's `Components` and reports only its `Pieces`: the components that touch a seam and that
the block cannot decide alone. Pieces carry `Facts`, which merge when `join` links them across the seams. `Verdicts`
on the whole components go back to the pieces, and a later pass finds the block's components again and paints them.

A component is *decided* if nothing that joins it could change its verdict, and all that joins it shares that verdict:
it is large enough already, say. Decided components are not told apart, which keeps the reports small.
"""
