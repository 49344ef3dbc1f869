"""The likelihood as an integral over the random effects, and its derivatives."""
