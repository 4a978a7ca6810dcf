"""What a TIFF's tags and descriptions say about its pixels."""
