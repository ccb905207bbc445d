"""Functions made from others: multiples, shifts, sums and compositions."""
