"""Scores each preset on labelled public images, beside a simple rival.

Each set of images has a module whose `rows` yields its lines of the table that `__main__` prints.
"""
