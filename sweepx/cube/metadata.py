"""Turns arrays and datasets into the files of a zarr store, in memory, for the cube to write in order."""

import json
import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.buffer.cpu import Buffer
from zarr.codecs import ZstdCodec
from zarr.storage import MemoryStore

from sweepx.cube.chunks import BlockArray
from sweepx.cube.disk_names import stored_attrs

DOCUMENT = "zarr.json"

_CHUNK_VALUES = 2_000_000
# Chunks are named `c.0.1` and not `c/0/1`, so an array is one folder however many dimensions it has.
_FLAT_KEYS: Any = {"name": "default", "separator": "."}


def structure_files(
    coords: Mapping[str, xr.Variable], arrays: Iterable[BlockArray], renamed: Mapping[str, str]
) -> dict[str, bytes]:
    """The files, by key, of the root's coordinates and of the metadata of the arrays that blocks will fill.

    `renamed` is from `disk_names`, and the arrays' paths follow it already.

    It avoids xarray's writer, whose first call imports Pint and Dask and so delays the first result.
    """
    contents: dict[str, Any] = {}

    def create(name: str, dims: Any, attrs: Mapping[str, Any], level: int, **options: Any) -> Any:
        codec = ZstdCodec(level=level, checksum=True)
        shared = {"compressors": codec, "chunk_key_encoding": _FLAT_KEYS, **options}
        store = MemoryStore(contents)
        dims, attrs = [renamed.get(dim, dim) for dim in dims], json_safe(stored_attrs(name, attrs, renamed))
        return zarr.create_array(
            store, name=renamed.get(name, name), dimension_names=dims, attributes=attrs, **shared
        )

    for name, variable in coords.items():
        auxiliary = [other for other in coords if other != name and coords[other].dims == (name,)]
        attrs = {**variable.attrs, "coordinates": " ".join(auxiliary)} if auxiliary else variable.attrs
        values = _storable_values(variable)
        whole = {"shape": values.shape, "chunks": _chunks(values), "config": {"write_empty_chunks": True}}
        create(name, variable.dims, attrs, level=1, dtype=values.dtype, **whole)[...] = values
    true_names = {stored: name for name, stored in renamed.items()}
    for array in arrays:
        layout: dict[str, Any] = {
            "shape": array.shape,
            "chunks": array.chunks,
            "dtype": array.dtype,
            "fill_value": array.fill,
        }
        create(true_names.get(array.path, array.path), array.dims, array.attrs, array.level, **layout)
    return {key: contents[key].to_bytes() for key in sorted(contents) if key != DOCUMENT}


def group_files(name: str, dataset: xr.Dataset) -> dict[str, bytes]:
    """The files, by key, of `dataset` as the zarr group `name`."""
    variables = {key: _storable(variable) for key, variable in dataset.variables.items()}
    coords = {key: variables.pop(key) for key in dataset.coords}
    contents: dict[str, Any] = {}
    storable = xr.Dataset(variables, coords, json_safe(dataset.attrs))
    storable.to_zarr(MemoryStore(contents), zarr_format=3, consolidated=False)  # type: ignore[call-overload]
    return {f"{name}/{key}": contents[key].to_bytes() for key in sorted(contents)}


def root_document(attrs: Mapping[str, Any], documents: Mapping[str, bytes]) -> bytes:
    """The root's `zarr.json`, with `documents`, those of the arrays and groups, consolidated into it.

    Readers go by this file alone, so that one write changes what they see.
    """
    root = {"zarr_format": 3, "node_type": "group", "attributes": json_safe(attrs)}
    everything = {**documents, DOCUMENT: json.dumps(root).encode()}
    contents: dict[str, Any] = {key: Buffer.from_bytes(data) for key, data in everything.items()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(MemoryStore(contents))
    return bytes(contents[DOCUMENT].to_bytes())


def json_safe(value: Any) -> Any:
    """Attributes as strict JSON has them: no NumPy types, and no bare NaN."""
    if isinstance(value, Mapping):
        return {str(key): json_safe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_safe(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return json_safe(value.tolist())
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _storable(variable: xr.Variable) -> xr.Variable:
    values = _storable_values(variable)
    encoding = {"chunks": _chunks(values), "chunk_key_encoding": _FLAT_KEYS}
    return xr.Variable(variable.dims, values, json_safe(variable.attrs), encoding)


def _storable_values(variable: xr.Variable) -> np.ndarray:
    """The values, with text as variable-length strings: the zarr 3 specification has no fixed width."""
    values = variable.values
    return values.astype(np.dtypes.StringDType()) if values.dtype.kind in "UO" else values


def _chunks(values: np.ndarray) -> tuple[int, ...]:
    """The shape of a chunk of an array that is written at once. Only its first dimension is cut."""
    chunks = [max(length, 1) for length in values.shape]
    if chunks:
        chunks[0] = max(1, min(chunks[0], _CHUNK_VALUES // math.prod(chunks[1:])))
    return tuple(chunks)
