"""Documents as lists of blocks, written as HTML or for Word."""
