"""Methods that choose their thresholds from the histogram alone. Their base is in `methods/global_method.py`.

A file is named for its method. Close relatives share one: `band` and `percentile` are in `manual.py`, `mean` and
`kmeans` in `isodata.py`, `yen`, `renyi` and `shanbhag` in `entropy.py`, `intermodes` in `valley.py`, and `cho` in
`kittler.py`.
"""
