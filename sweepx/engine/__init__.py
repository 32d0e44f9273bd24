"""Runs a pure JAX function of one sample over many rows, on every core."""

from sweepx.engine.kernel import Kernel, compile_kernel

__all__ = ["Kernel", "compile_kernel"]
