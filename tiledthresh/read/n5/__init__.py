"""The reader of N5 containers.

images.py finds and describes their images, conventions.py reads axes and voxel sizes as each program writes them, and
container.py decodes the arrays.
"""
