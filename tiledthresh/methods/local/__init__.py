"""Methods that give each pixel its own threshold."""
