"""Integration in time, through events."""
