"""Files that keep pixels between passes, so that the source is decoded only once.

They hold either every pixel (`raw.py`) or a bit or two of each (`clipped.py`). `space.py` hands out both kinds.
"""
