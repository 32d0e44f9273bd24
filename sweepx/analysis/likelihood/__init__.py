"""The likelihood of measurements under a model. It holds no optimiser or sampler, and imports none."""
