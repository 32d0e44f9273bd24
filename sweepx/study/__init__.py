"""Validates a study, and wires models, the engine, analyses and the cube together."""
