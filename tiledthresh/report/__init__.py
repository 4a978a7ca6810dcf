"""Makes things that help a person judge a mask.

`preview` draws a mask over its image. `compare` runs every method, and `compare_page` lays the results out. Both use
`thumbnail` and `figures`. `score` measures a mask against the truth, and `demo_slide` makes a sample image.
"""
