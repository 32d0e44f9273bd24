"""What a model is, and how it becomes a function of one parameter set."""
