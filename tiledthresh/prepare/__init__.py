"""From a file's bands to the planes that a method sees: stacking, channels, the ROI and filters."""
