"""Finds where a model's functions jump, so that the solver can step to each jump and not across it."""
