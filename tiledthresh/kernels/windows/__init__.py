"""Kernels over the window around each pixel."""
