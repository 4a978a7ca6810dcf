"""Compiling kernels with numba, and the vector instructions that numba does not offer."""
