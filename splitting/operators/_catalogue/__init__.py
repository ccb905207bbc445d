"""The ready-made operators."""
