"""A mask's objects: numbering them, measuring them, and writing their table or label image."""
