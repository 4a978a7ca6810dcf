"""Methods that give each pixel its own threshold.

`base.py` has what the methods with a sliding window share. Each other file is named for its method, and close relatives
share one: `niblack` is in `sauvola.py`, `nick` and `phansalkar` in `wolf.py`, and `local-gaussian` and `local-median`
in `local_mean.py`.
"""
