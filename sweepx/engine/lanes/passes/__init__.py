"""Optimisations and analyses of the program of one sample. They assume no target, and never import `llvm`."""
