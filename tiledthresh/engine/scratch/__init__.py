"""Files that keep pixels between passes, so that the source is decoded only once."""
