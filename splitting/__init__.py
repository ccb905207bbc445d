"""Proximal splitting for min G(x) + E(x) + F(Kx)."""

__version__ = "0.1.0"
