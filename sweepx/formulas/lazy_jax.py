"""`jax` and `jnp` for modules that a run from the cache loads. JAX is imported when one is first used."""

import importlib
from typing import TYPE_CHECKING, Any

__all__ = ["Array", "jax", "jnp"]


class _LazyModule:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # Pickling and introspection look for these.
            raise AttributeError(attribute)
        return getattr(importlib.import_module(self._name), attribute)


if TYPE_CHECKING:
    import jax
    import jax.numpy as jnp
    from jax import Array
else:
    Array = Any
    jax, jnp = _LazyModule("jax"), _LazyModule("jax.numpy")
