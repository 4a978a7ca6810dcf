"""Satellite products as they are delivered: a module for each lists its bands, calibration and quality mask."""
