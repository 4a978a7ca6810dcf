"""A folder or glob of numbered slices, as one stack."""
