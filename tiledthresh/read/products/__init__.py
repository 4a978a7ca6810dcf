"""The readers of satellite products as they are delivered, with a file for each band.

sentinel.py, landsat.py and stac.py each parse one kind of metadata into a `Product`: its bands, their calibration and
its cloud mask. product.py turns that into a `Dataset`. delivery.py finds the files in a folder or an archive, and
recognise.py tells the kinds apart. A new product needs such a module, a function in recognise.py that detects it, and
a row in read/table.py.

known.py is the table of optical products, and quality.py has their cloud masks' codes. For STAC items, catalogues.py
finds the row of that table, and offsets.py checks the offset against the pixels.
"""
