"""What can be said of a point: its gap, an estimate of its error, and proofs of no solution."""
