"""The zarr store that holds a study's results."""
