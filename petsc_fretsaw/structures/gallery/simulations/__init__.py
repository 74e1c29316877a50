"""Whole simulations, each a series of linear systems in one pattern."""

from collections.abc import Callable

from .dynamics import shaking, waves
from .fracture import breaking, crack, design, sizing
from .grid import Simulation
from .newton import contact, plastic, twist

# Each builder takes a number of joints. These are the sizes of the benchmarks.
SIMULATIONS: dict[str, tuple[Callable[[int], Simulation], int]] = {
    "twist": (twist, 30_000),
    "plastic": (plastic, 30_000),
    "contact": (contact, 30_000),
    "design": (design, 30_000),
    "sizing": (sizing, 50_000),
    "crack": (crack, 160_000),
    "breaking": (breaking, 160_000),
    "waves": (waves, 160_000),
    "shaking": (shaking, 30_000),
}
