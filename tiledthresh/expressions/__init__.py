"""The language of `--channel` and `--where`. It knows nothing of images, and no part of a text is ever executed.

`tokens` cuts a text into words, `parser` turns them into the flat list of steps that `program` defines, and
`evaluation` runs those steps on arrays.
"""
