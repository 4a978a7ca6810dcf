"""Kernels that count pixels by level, and that search the counts."""
