"""Influence diagnostics for multilevel models."""
