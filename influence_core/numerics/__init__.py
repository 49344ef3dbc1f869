"""Linear algebra, optimisers and interpolation: arrays in, frozen results out."""
