"""One way through a solve: `prepare` and `plan`, then a `loop` of steps, measures and `decide`."""
