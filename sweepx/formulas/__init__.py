"""Formulas and units as users write them."""
