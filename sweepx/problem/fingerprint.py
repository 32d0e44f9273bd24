"""A hash of a traced function that is the same in every process, and changes with every constant."""

import hashlib
import re
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal, jaxpr_as_fun

_ADDRESS = re.compile(r" at 0x[0-9a-f]+")


def fingerprint(traced: Any, *plain: Any) -> str:
    """A SHA-256, in hexadecimal, of the closed jaxpr `traced` and of values that `digest` can take."""
    parts = list(_parts(traced))
    if b"custom_jvp_call" in parts:
        # A custom JVP rule shows in a jaxpr only once the function has been differentiated.
        parts += _parts(_differentiated(traced))
    return digest(*(hashlib.sha256(part).hexdigest() for part in parts), *plain)


def digest(*plain: Any) -> str:
    """A SHA-256, in hexadecimal, of values whose `repr` is complete and the same in every process."""
    return hashlib.sha256(repr(plain).encode()).hexdigest()


def _differentiated(traced: Any) -> Any:
    def push(*inputs: Any) -> Any:
        tangents = [x if x.dtype.kind == "f" else np.zeros(x.shape, jax.dtypes.float0) for x in inputs]
        return jax.jvp(jaxpr_as_fun(traced), inputs, tuple(tangents))

    return jax.make_jaxpr(push)(*(jax.ShapeDtypeStruct(aval.shape, aval.dtype) for aval in traced.in_avals))


def _parts(thing: Any) -> Iterator[bytes]:
    if hasattr(thing, "eqns"):
        yield from _parts(list(getattr(thing, "consts", ())))
        yield from _jaxpr_parts(getattr(thing, "jaxpr", thing))
    elif isinstance(thing, tuple | list):
        yield f"{len(thing)} items".encode()
        for item in thing:
            yield from _parts(item)
    elif isinstance(thing, jax.core.Tracer):
        # An inner jaxpr can close over a value of the outer one, whose equations are hashed in their turn.
        yield thing.aval.str_short().encode()
    elif hasattr(thing, "__array__") and not isinstance(thing, type):
        array = np.asarray(thing)
        yield f"{array.dtype}{array.shape}".encode() + array.tobytes()
    elif (callable(thing) and not isinstance(thing, type)) or type(thing).__name__ == "WrappedFun":
        yield b"function"
    else:
        yield _ADDRESS.sub("", repr(thing)).encode()


def _jaxpr_parts(jaxpr: Any) -> Iterator[bytes]:
    numbers: dict[Any, int] = {}

    def variables(many: Any) -> Iterator[bytes]:
        for variable in many:
            if isinstance(variable, Literal):
                yield from _parts(np.asarray(variable.val))
            else:
                yield f"{numbers.setdefault(variable, len(numbers))}:{variable.aval.str_short()}".encode()

    yield from variables([*jaxpr.constvars, *jaxpr.invars])
    for equation in jaxpr.eqns:
        yield equation.primitive.name.encode()
        yield from variables([*equation.invars, *equation.outvars])
        yield from _parts(sorted(equation.params.items()))
    yield from variables(jaxpr.outvars)
