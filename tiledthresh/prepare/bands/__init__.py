"""From opened files to named, calibrated bands on one grid."""
