"""Finding the images that a folder, a list, a glob or a STAC collection stands for.

sources.py         searches folders and lists, for a batch; source_lists.py and file_kinds.py help it
scenes.py          builds on that search, for a mosaic
freeing_memory.py  keeps memory from growing while many files are opened in turn
"""
