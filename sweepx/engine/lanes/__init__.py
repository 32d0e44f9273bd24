"""The `lanes` back end: one machine-code function in which every scalar is a SIMD vector of samples.

`lowering` turns a jaxpr into a scalar `program` for one sample, `codegen` vectorises that as LLVM IR,
and `runner` calls the result. Only `runner` is imported when a kernel comes from the cache.
"""


class UnsupportedError(Exception):
    """The function uses something that only `xla` can run. The message names it."""
