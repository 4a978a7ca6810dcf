"""A recipe is a method and its options, applied to one image. It describes the work, and `pipeline` runs it.

recipe.py      the recipe itself, made and checked from the options
steps.py       the passes that it takes, in order
state.py       what those passes have learnt about a group of planes
deciding.py    from the measurements to the thresholds, which controls.py lets the user move
cleaning.py    hysteresis, small objects and small holes
painter.py     from a block of pixels to the block of the result
memory.py      the memory that all of this needs
provenance.py  the record of what a result was made from
"""
