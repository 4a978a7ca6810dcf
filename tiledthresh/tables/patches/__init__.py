"""Lists the squares of a source that its mask covers.

`run` is the entry point, `cover` measures the foreground in each square, and `writers` stores those chosen.
"""
