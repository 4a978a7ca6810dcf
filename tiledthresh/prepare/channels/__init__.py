"""From bands to the planes that are thresholded: colour, stains and indices."""
