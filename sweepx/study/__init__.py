"""A study, read and checked. It is immutable, and knows no job."""
