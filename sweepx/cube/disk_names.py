"""Other names for the arrays that a disk cannot store under their own, and the way back.

Windows and macOS take `k_STO` and `K_STO` for one folder, and Windows keeps names such as `aux` for devices.
An array that is stored under another name has its own in the attribute `TRUE_NAME`.
"""

import itertools
import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from sweepx.cube.stores import Store

if TYPE_CHECKING:
    import xarray as xr

TRUE_NAME = "sweepx_name"

_DEVICE = re.compile(r"(?i)(?:con|prn|aux|nul|com[0-9]|lpt[0-9])(?![^.])")


def disk_names(names: Iterable[Hashable], store: Store) -> dict[str, str]:
    """Another name for each that needs one in this store. Of two that clash, the first keeps its own."""
    own = list(dict.fromkeys(map(str, names)))
    firsts = {_folded(name): name for name in reversed(own)}
    clashing = [name for name in own if firsts[_folded(name)] != name]
    unfit = clashing if clashing and store.ignores_case() else []
    unfit += [name for name in own if store.has_devices and _DEVICE.match(name) and name not in unfit]
    renamed = {}
    for name in unfit:
        stem = name.replace(".", "_") if _DEVICE.match(name) else name
        candidates = (f"{stem}__{number}" for number in itertools.count(2))
        renamed[name] = next(each for each in candidates if _folded(each) not in firsts)
        firsts[_folded(renamed[name])] = name
    return renamed


def stored_attrs(name: str, attrs: Mapping[str, Any], renamed: Mapping[str, str]) -> dict[str, Any]:
    """The attributes of the array `name` as they are stored."""
    stored = {**attrs, TRUE_NAME: name} if name in renamed else dict(attrs)
    if "coordinates" in stored and renamed:
        stored["coordinates"] = " ".join(renamed.get(each, each) for each in attrs["coordinates"].split(" "))
    return stored


def with_disk_names(dataset: "xr.Dataset", store: Store) -> "xr.Dataset":
    renamed = disk_names([*dataset.coords, *dataset.data_vars], store)
    if not renamed:
        return dataset
    stored = dataset.copy()
    for name in renamed:
        stored.variables[name].attrs[TRUE_NAME] = name
    return stored.rename(renamed)


def with_true_names(tree: "xr.DataTree") -> "xr.DataTree":
    if not any(TRUE_NAME in variable.attrs for node in tree.subtree for variable in node.variables.values()):
        return tree
    datasets = {}
    for node in tree.subtree:
        visible, own = node.to_dataset(), node.to_dataset(inherit=False).copy()
        names = {
            name: each.attrs[TRUE_NAME] for name, each in visible.variables.items() if TRUE_NAME in each.attrs
        }
        for variable in own.variables.values():
            variable.attrs.pop(TRUE_NAME, None)
        datasets[node.path] = own.rename(
            {n: true for n, true in names.items() if n in own.variables or n in own.dims}
        )
    return type(tree).from_dict(datasets)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFD", name).casefold()
