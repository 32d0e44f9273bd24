"""Fitting: kernels give predictions and Jacobians in batches, and everything else runs on the host."""
