"""From a mask to the squares of its source that are worth looking at."""
