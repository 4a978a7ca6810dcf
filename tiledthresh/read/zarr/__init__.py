"""The reader of Zarr 2 and 3: a bare array, OME-Zarr, or an xarray store.

images.py finds and describes the images in a store, with ome.py for OME metadata, and pixels.py reads their chunks.
store.py lets the zarr library read from any of our locations, and archive.py from a zip file.
"""
