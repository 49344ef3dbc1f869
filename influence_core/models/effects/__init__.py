"""Linear algebra of H = I + Z D Z' for any nested or crossed random effects, without forming H."""
