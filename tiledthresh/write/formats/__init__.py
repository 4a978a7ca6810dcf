"""The file formats of a result. `write/outputs.py` lists them."""
