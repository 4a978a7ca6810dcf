"""The readers of radar products. recognise.py tells them apart.

sentinel1.py     a Sentinel-1 GRD product as it is delivered, which uses:
  tables.py        its tables of calibration and thermal noise
  border_noise.py  the faint stripes along the edges of older products
  sigma_nought.py  the raster that applies both to the stored amplitudes
snap.py          a BEAM-DIMAP product, as ESA's SNAP saves it, which uses:
  geocoding.py     its place on the map
  band_maths.py    the expressions of its virtual bands
"""

NO_TERRAIN_CORRECTION = (
    "it is in the radar's own geometry, with no terrain correction: in hills, positions (and so --roi) can be off by "
    "hundreds of metres, and slopes that face away from the radar look like water"
)
