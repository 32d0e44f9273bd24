"""What lets a study reuse the work of an earlier one, without importing JAX."""
