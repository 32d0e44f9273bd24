"""The `lanes` back end: compiles a whole solve to machine code in which each sample has one SIMD lane.

`lowering` turns a jaxpr into a scalar `program` for one sample, `passes` optimises that, `llvm` writes it as
vector code in LLVM IR, and `compiler` drives the three. `runner` calls the result, and is all that is
imported when a kernel comes from the cache.

The execution model, with its masks and its uniform and varying values, is that of Pharr and Mark 2012, "ispc:
A SPMD compiler for high-performance CPU programming", Innovative Parallel Computing.
"""


class UnsupportedError(Exception):
    """The function uses something that only `xla` can run. The message names it."""
