"""Running passes over an image within a memory budget: the plan, the workers, scratch and the journal."""
