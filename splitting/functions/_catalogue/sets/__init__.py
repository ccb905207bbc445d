"""Indicators of sets."""
