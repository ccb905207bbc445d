"""Operators of PyLops and other libraries as ours, and ours as PyLops's."""
