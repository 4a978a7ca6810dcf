"""The readers of whole-slide images from pathology scanners, which go through OpenSlide.

recognise.py tells the formats apart, images.py opens and describes a slide, files.py finds the files that it consists
of, and pixels.py reads it. Every TIFF passes through scanner_tiffs.py, which decides between OpenSlide and the ordinary
TIFF reader.
"""
