"""Perturbation schemes of mixed models, shared by the Gaussian and generalized families."""
