"""Norms, and the other functions that regularise."""
