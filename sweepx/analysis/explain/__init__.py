"""Sensitivity from a sample that is given, and where a condition holds in it. Nothing is run."""
