"""The one engine: a scheme of PP-I becomes an explicit plan, which a runner executes."""

from splitting.engine._scheme import Block, Scheme, Symbol

__all__ = ["Block", "Scheme", "Symbol"]
