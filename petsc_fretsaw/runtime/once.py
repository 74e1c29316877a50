"""Steps that are taken once. Most are collective, so they are calls and not attributes."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

Owner = TypeVar("Owner")
Result = TypeVar("Result")


def once(step: Callable[[Owner], Result]) -> Callable[[Owner], Result]:
    """Keep a method's result on its object."""

    @wraps(step)
    def remembered(self: Owner) -> Result:
        results: dict[str, Result] = vars(self).setdefault("_results", {})
        if step.__name__ not in results:
            results[step.__name__] = step(self)
        return results[step.__name__]

    return remembered


def forget(step: Any) -> None:
    """Free the result of a bound method."""
    vars(step.__self__).get("_results", {}).pop(step.__name__, None)
