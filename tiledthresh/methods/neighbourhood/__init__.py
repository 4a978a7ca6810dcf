"""Methods that choose one threshold from what lies around each pixel."""
