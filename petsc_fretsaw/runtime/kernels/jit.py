"""The decorators of all compiled code.

Kernels allocate nothing: their callers hand them numpy arrays. Their machine code thus needs
nothing of numba, which a process imports only if it has to compile.
"""

import ctypes
import hashlib
import struct
import threading
from array import array
from collections.abc import Callable, Iterator
from functools import cached_property, update_wrapper
from types import CodeType
from typing import Any, TypeVar, cast

import numpy as np

from .arguments import Signature, flatten
from .machine import RESULT_WORDS, SUCCESS, Code, load_code
from .store import stored

Function = TypeVar("Function", bound=Callable[..., Any])

# In a kernel, gives a literal or an int32 the one type that a step is compiled for. Numba would
# compile the step again for each other type.
wide: Callable[[Any], int] = np.int64  # type: ignore[assignment]

first_uses: list[tuple[str, Signature]] = []  # the kernels that this process has loaded
_loading = threading.RLock()  # neither LLVM's engine nor the compiler may be entered twice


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


class _Kernel(Deferred):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._loaded: dict[Signature, tuple[Callable[[int], int], str]] = {}

    def __call__(self, *arguments: Any) -> Any:
        words = array("q", bytes(8 * RESULT_WORDS))
        signature = flatten(arguments, words)
        entry, returned = self._loaded.get(signature) or self._load(signature)
        if entry(words.buffer_info()[0]) not in SUCCESS:
            raise RuntimeError(f"the kernel {self.function.__name__} failed: please report this")
        results = struct.unpack_from(returned, words)
        return results if len(results) > 1 else results[0] if results else None

    def _load(self, signature: Signature) -> tuple[Callable[[int], int], str]:
        def compile_as(symbol: str) -> Code:
            from .compiler import compile_kernel

            return compile_kernel(self, signature, symbol)

        name = f"{self.function.__module__}.{self.function.__name__}"
        with _loading:
            if signature not in self._loaded:
                code = stored(name, repr(signature), self.fingerprint, compile_as)
                entry = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p)(load_code(code))
                first_uses.append((name, signature))
                self._loaded[signature] = entry, code.returned
        return self._loaded[signature]


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on first use, and cache it."""
    return cast(Function, _Kernel(function))


def step(function: Function) -> Function:
    """A function that only kernels call, and inline."""
    return cast(Function, Deferred(function))
