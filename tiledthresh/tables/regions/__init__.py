"""The regions that `--by` divides a mask into. `opening` says which kind a file is, and `base` what every kind does."""
