"""From a mask to its objects: their ids, measurements and outlines."""
