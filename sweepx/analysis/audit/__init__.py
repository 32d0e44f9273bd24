"""The audit: a few of a study's runs, repeated by another route, to measure the error of each output."""
