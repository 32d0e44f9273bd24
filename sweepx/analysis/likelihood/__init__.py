"""The likelihood of measurements, without any optimiser or sampler."""
