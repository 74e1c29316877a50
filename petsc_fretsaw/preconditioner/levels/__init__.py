"""The levels of the cycle, each with a smoother and a transfer to the next."""
