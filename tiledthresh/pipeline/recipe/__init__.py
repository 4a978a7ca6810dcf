"""A recipe: a method and its options, turned into the steps that make a mask."""
