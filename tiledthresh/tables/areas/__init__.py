"""`areas`: how much of each region a mask's foreground covers.

`counting` reads the mask once, `columns` turns the counts into the table, and `writers` stores it.
"""
