"""Running an algorithm to an answer: the loop, its checks, its result and its checkpoints."""
