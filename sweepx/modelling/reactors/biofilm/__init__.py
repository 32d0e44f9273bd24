"""A biofilm resolved over its depth."""
