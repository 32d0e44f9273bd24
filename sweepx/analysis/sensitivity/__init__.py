"""Sobol, Morris and local sensitivity."""
