"""From bands to the planes that are thresholded: plain bands, colour, stains and expressions.

To add a channel, write a subclass of `Computed` (in `formulas.py`, or a module of its own), and give it a row in
`NAMED` in `lookup.py`. One that has to see the image first is a subclass of `Fitted`, and gets `sample.py`.
"""
