"""Methods that choose one threshold for the whole image from what lies around each pixel.

`base.py` has what they share. Each other file is named for its method, and `boundary` is in `laplacian.py`.
"""
