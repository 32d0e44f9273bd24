"""The sequencing batch reactor."""
