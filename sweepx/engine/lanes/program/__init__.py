"""The intermediate representation: a scalar program for one sample, simplified as it is built."""
