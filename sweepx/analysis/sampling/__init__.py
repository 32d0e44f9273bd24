"""Distributions of uncertain inputs, and designs over them."""
