"""Values that are read by name, such as the `y` and `p` that a model's functions are given."""

from collections.abc import Callable, Iterable
from typing import Any

from sweepx.errors import InputError, unknown_name


class UnknownName(InputError, AttributeError, KeyError):
    """Also an AttributeError and a KeyError, so that `hasattr` and code for mappings keep working."""

    def __str__(self) -> str:
        return self.message


class Namespace:
    """Values by name, as attributes or items. `find(name)` computes each when it is first read.

    `kind` is what the message for an unknown name calls them, such as "parameter".
    """

    def __init__(self, kind: str, names: Iterable[str], find: Callable[[str], Any]) -> None:
        self._kind = kind
        self._names = names
        self._find = find
        self._found: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        if name not in self._found:
            if name not in self._names:
                raise UnknownName(f"the model reads an {unknown_name(self._kind, str(name), self._names)}")
            self._found[name] = self._find(name)
        return self._found[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def __contains__(self, name: str) -> bool:
        return name in self._names

    def __iter__(self) -> Any:
        return iter(self._names)
