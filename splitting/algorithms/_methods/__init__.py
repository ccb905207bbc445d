"""The algorithms, a scheme a file."""
