"""Numbers and measures a mask's objects, and writes their table or label image.

`tables/run_objects.py` chooses the output. `passes` reads the mask twice: first for `numbering`, and then for
`label_image` or `write_table`. For a table, `measuring`, `shape` and `intensity` gather facts in each block, `sorting`
merges them by object, `columns` makes the rows, and one of the `writers` stores them.
"""
