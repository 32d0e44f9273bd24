"""Finds and reads a model: built in, Python or YAML."""
