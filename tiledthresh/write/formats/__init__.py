"""The file formats of a result. `write/table.py` lists them."""
