"""X-ray scanners. The files of loops, `rays` and `transposition` load Numba, so they load late."""
