"""Random bits that depend on a key alone, so that every set-up is repeatable."""

import numpy as np

from .jit import step


@step
def random_bits(key: int) -> int:
    """Scramble a key with the SplitMix64 finaliser."""
    bits = (np.uint64(key) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(bits >> np.uint64(32))  # type: ignore[return-value]


@step
def uniform(key: int) -> float:
    """Of mean 0 and variance 1. Mere signs could cancel exactly on a small mechanism."""
    return (random_bits(key) / 2**31 - 1) * 3**0.5
