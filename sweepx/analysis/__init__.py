"""Designs, and what is computed from their runs."""
