"""From a jaxpr of arrays to a program of scalars, buffers and loops."""
