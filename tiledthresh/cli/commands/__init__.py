"""The commands, one in each module. The docstring of each is its help: a summary, then examples that a test runs."""
