"""`table`: it writes no group. Its samples are the user's own rows, so the page shows and names them."""

import xarray as xr

from sweepx.text import counted


def given_samples(tree: xr.DataTree) -> str:
    return f"the {counted(tree.sizes['sample'], 'row')} of a table" if "sample" in tree.sizes else ""
