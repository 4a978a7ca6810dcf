"""Kernels over the square window around each pixel. `measure/windows.py` picks the right one for a type of pixel.

`integral.py` sums narrow integers, and applies the local methods' formulas as it goes. `sums.py` sums any type, and
`extremes.py` finds minima and maxima. `weighted.py` has the windows whose cost grows with their size, and
`per_pixel.py` has formulas on the results of the others.
"""
