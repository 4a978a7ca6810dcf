"""The benchmarks. Run each from the project's root, as `python -m benchmarks.NAME`.

`end_to_end` is the main one: it runs the `jobs` beside the rival programs in `peers` and `scripts`. `inputs` and
`stacks` make the images, and `timing` measures processes. Each other module times one feature, and `quality/` scores
the presets.
"""
