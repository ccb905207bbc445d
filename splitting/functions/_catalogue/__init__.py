"""The ready-made functions, a family a file, each beside its kernel."""
