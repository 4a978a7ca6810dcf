"""Methods that choose one threshold from the histogram alone."""
