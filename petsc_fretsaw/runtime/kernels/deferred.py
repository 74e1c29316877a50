"""Code that waits to be compiled, and the fingerprint by which the cache knows it."""

import hashlib
from collections.abc import Iterator
from functools import cached_property, update_wrapper
from types import CodeType
from typing import Any, cast


class Deferred:
    """Something that kernels call, and that numba makes of `function` once one is compiled."""

    def __init__(self, function: Any) -> None:
        self.function = function
        update_wrapper(cast(Any, self), function)

    def _codes(self, code: CodeType) -> Iterator[CodeType]:
        yield code
        for each in code.co_consts:
            yield from self._codes(each) if isinstance(each, CodeType) else ()

    def uses(self) -> dict[str, Any]:
        """The globals that it names."""
        known, codes = self.function.__globals__, self._codes(self.function.__code__)
        return {name: known[name] for code in codes for name in code.co_names if name in known}

    @cached_property
    def fingerprint(self) -> str:
        """Of its code, and of all the code and constants that it uses."""
        parts: list[Any] = [
            (code.co_code, code.co_names, [c for c in code.co_consts if type(c) is not CodeType])
            for code in self._codes(self.function.__code__)
        ]
        for each in self.uses().values():
            name = getattr(each, "__name__", each), getattr(each, "_fields", None)
            parts.append(each.fingerprint if isinstance(each, Deferred) else name)
        return hashlib.sha256(repr(parts).encode()).hexdigest()


class Instruction(Deferred):
    """`function(builder, *operands)` emits LLVM instructions. See `lanes.instruction`."""

    def __init__(self, function: Any, returns: Any) -> None:
        super().__init__(function)
        self.returns = returns
        self.fingerprint = function.__name__  # the store watches this whole folder
