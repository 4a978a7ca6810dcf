"""Methods for one kind of image, which the presets use."""
