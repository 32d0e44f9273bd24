"""Optimisations of the program of one sample. None knows a processor."""
