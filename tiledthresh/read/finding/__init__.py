"""Finding the images that a folder, a list, a glob or a STAC collection stands for.

sources.py         searches folders and lists, for a batch; file_kinds.py helps it
source_lists.py    finds the column of sources in a list, which text_tables.py decodes and splits
scenes.py          builds on that search, for a mosaic
freeing_memory.py  keeps memory from growing while many files are opened in turn
"""
