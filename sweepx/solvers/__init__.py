"""Integration through events, and steady states, of a `System`. Nothing here knows a model."""
