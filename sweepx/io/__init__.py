"""Users' tables in; the zarr cube out."""
