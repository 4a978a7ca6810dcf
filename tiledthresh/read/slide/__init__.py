"""Whole-slide formats, read through OpenSlide."""
