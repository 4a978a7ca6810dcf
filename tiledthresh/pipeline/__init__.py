"""The stages joined up: a recipe of passes, and the ways of running one (to a file, to numbers, or lazily)."""
