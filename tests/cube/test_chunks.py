import math

import numpy as np
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

from sweepx.cube.chunks import BlockArray, Blocks, choose_block
from sweepx.cube.metadata import group_files, root_document, structure_files
from sweepx.cube.stores import MemoryStore

seeded = settings(derandomize=True, deadline=None, max_examples=40)
dimensions = st.lists(st.tuples(st.integers(1, 7), st.integers(1, 8)), max_size=3)


@seeded
@given(dimensions, st.lists(st.integers(1, 3), max_size=1), st.data())
def test_zarr_and_our_reader_both_read_what_was_written(dims, own, data):
    blocks = Blocks(tuple(length for length, _ in dims), tuple(extent for _, extent in dims))
    array = BlockArray("x", tuple("abcd"[: len(dims) + len(own)]), blocks, tuple(own))
    values = np.arange(math.prod(array.shape), dtype=float).reshape(array.shape)
    files = MemoryStore()
    files.contents = structure_files({}, [array], {})
    for index in range(len(blocks)):
        files.write(array.key(blocks.position(index)), array.encode(np.asarray(values[blocks.region(index)])))
    assert np.array_equal(zarr.open_array(files.zarr_store(), path="x", mode="r")[...], values)
    region = tuple(slice(*sorted(data.draw(st.tuples(*[st.integers(0, n)] * 2)))) for n in blocks.shape)
    assert np.array_equal(array.read(files, region), values[region])


@seeded
@given(st.lists(st.integers(1, 3000), min_size=1, max_size=3), st.sampled_from([None, 1, 17]))
def test_a_block_is_a_hundredth_of_a_large_study_and_fits_in_memory(shape, multiple):
    if multiple:
        shape[0] *= multiple
    extent = choose_block(shape, 400, multiple)
    assert math.prod(extent) <= max(1024, math.prod(shape) // 100)
    assert math.prod(extent) * 400 <= 32e6
    assert extent[0] % (multiple or 1) == 0


def test_ten_million_runs_of_forty_arrays_need_under_20000_files():
    for shape, multiple in [
        ((10**7,), 1),
        ((216, 216, 215), None),
        ((1000, 100, 100), 1),
        ((3163, 3163), None),
    ]:
        assert len(Blocks(shape, choose_block(shape, 8 * 60, multiple))) * 41 < 20_000


def test_no_two_blocks_share_a_chunk():
    blocks = Blocks((5, 7), (2, 3))
    array = BlockArray("x", ("a", "b", "c"), blocks, (4,))
    assert len({array.key(blocks.position(index)) for index in range(len(blocks))}) == len(blocks) == 9


def test_text_flags_and_numpy_attributes_open_without_warnings():
    group = xr.Dataset(
        {
            "stable": ("species", [True, False]),
            "kind": ("species", np.array(["fold", ""])),
            "none": ("point", []),
        },
        {"species": ["NH4", "NO₂"]},
        {"limit": np.float64("inf"), "counts": np.arange(2)},
    )
    files = MemoryStore()
    files.contents = group_files("g", group)
    documents = {key: data for key, data in files.contents.items() if key.endswith("zarr.json")}
    files.write("zarr.json", root_document({}, documents))
    assert b'"string"' in files.read("g/species/zarr.json")
    found = xr.open_zarr(files.zarr_store(), group="g", chunks=None)
    assert found.sel(species="NO₂").stable.item() is False
    assert found.kind.values.tolist() == ["fold", ""]
    assert found.attrs == {"limit": "inf", "counts": [0, 1]}
