"""Methods for one kind of image, which the presets use.

- `index.py`: water in a satellite's normalised difference index.
- `split.py`: rare objects in a large scene, such as water in radar.
- `outline.py`, with `outline_survey.py`: fluorescent nuclei.
- `ink.py`, with `page_relief.py`: writing on paper.
- `tissue.py`, with `slide_map.py`: tissue on a brightfield slide.
"""
