"""The three ways to run a recipe: `run` stores a mask, `estimate` only reports thresholds, and `lazy` builds a graph.

`run.py` reads a line for each stage. It takes the recipe's steps through the engine in `pass_by_pass.py`, or for many
small planes in `plane_by_plane.py`. `storing.py` holds the last step, which paints and stores each block.
"""
