"""How many iterations a Krylov method will take, from the norms of its first steps."""

import math

DECADES = 8  # of the residual, for which iterations are forecast
HOPELESS = 1e4  # iterations, in place of a forecast from no progress at all


def forecast(norms: list[float]) -> float:
    """For `DECADES`, at the rate of the last half of the steps."""
    last, half = len(norms) - 1, (len(norms) - 1) // 2
    before, now = min(norms[: half + 1]), min(norms)
    rate = math.log10(before / now) / max(last - half, 1) if now > 0 else math.inf
    return DECADES / max(rate, DECADES / HOPELESS)
