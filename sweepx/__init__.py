"""Wastewater process models over millions of parameter sets."""
