"""Computes a job's blocks into a cube, and resumes. Knows no study key."""
