"""Perturbation schemes, and the surfaces whose curvature is local influence."""
