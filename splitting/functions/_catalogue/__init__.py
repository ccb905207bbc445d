"""The ready-made functions, each beside its kernel: penalties, losses, sets and quadratics."""
