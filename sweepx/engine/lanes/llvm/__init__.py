"""Code generation: from the optimised program of one sample to LLVM IR.

`cpu` is the target, and the only module that knows an instruction set or how a kernel is called. It builds on
`emitter`, which writes masked vector code through `writer`, `access` and `scratch`. `instructions` spells
single operations, for scalars as well as vectors.
"""
