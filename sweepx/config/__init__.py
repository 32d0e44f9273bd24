"""Values of study and model files that know their file and line."""
