"""Reads the `fit` key of a study: its data, their errors, and what is estimated."""
