"""The scalar program of one sample, simplified as it is built."""
