"""X-ray scanners. `*_loops`, `rays` and `transposition` need Numba, and load at first use."""
