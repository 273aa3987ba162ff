"""Starting values of the unknowns from the observations alone, in NumPy."""
