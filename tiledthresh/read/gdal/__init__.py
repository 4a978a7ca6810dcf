"""Whatever GDAL opens: JPEG 2000, VRT, PNG, JPEG, and the TIFFs that tifffile cannot decode."""
