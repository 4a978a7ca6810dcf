"""The reader of N5 containers. images.py finds and describes their images, and container.py decodes their arrays."""
