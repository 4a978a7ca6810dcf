"""Things to look at: previews, the comparison page, scores and a sample slide."""
