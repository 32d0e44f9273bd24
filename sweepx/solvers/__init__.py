"""Integration with impulses, and steady states. Nothing here knows a model."""
