"""The decorators of all compiled code.

Kernels allocate nothing: their callers hand them numpy arrays. Their machine code thus needs
nothing of numba, which a process imports only if it has to compile.
"""

import ctypes
import struct
import threading
from array import array
from collections.abc import Callable
from importlib import import_module
from typing import Any, TypeVar, cast

import numpy as np

from .arguments import Signature, flatten
from .deferred import Deferred
from .machine import IS_CHECKED, RESULT_WORDS, SUCCESS, Code, ConventionError, load_code
from .store import say_once, stored

Function = TypeVar("Function", bound=Callable[..., Any])
Call = Callable[["array[int]", tuple[Any, ...]], Any]  # from the words, or from the arguments

# In a kernel, gives a literal or an int32 the one type that a step is compiled for. Numba would
# compile the step again for each other type.
wide: Callable[[Any], int] = np.int64  # type: ignore[assignment]

first_uses: list[tuple[str, Signature]] = []  # the kernels that this process has loaded
_loading = threading.RLock()  # neither LLVM's engine nor the compiler may be entered twice


class _Kernel(Deferred):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._name = f"{function.__module__}.{function.__name__}"
        self._loaded: dict[Signature, Call] = {}

    def __call__(self, *arguments: Any) -> Any:
        words = array("q", bytes(8 * RESULT_WORDS))
        signature = flatten(arguments, words)
        return (self._loaded.get(signature) or self._load(signature))(words, arguments)

    def _load(self, signature: Signature) -> Call:
        with _loading:
            if signature not in self._loaded:
                try:
                    self._loaded[signature] = self._from_machine_code(signature)
                except ConventionError as error:
                    say_once(f"{error}, so kernels are compiled in every process")
                    self._loaded[signature] = self._from_dispatcher(signature)
                first_uses.append((self._name, signature))
        return self._loaded[signature]

    def _from_machine_code(self, signature: Signature) -> Call:
        def compile_as(symbol: str) -> Code:
            return _compiler().compile_kernel(self, signature, symbol)  # type: ignore[no-any-return]

        code = stored(self._name, repr(signature), self.fingerprint, compile_as)
        entry = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p)(load_code(code))
        returned = code.returned

        def call(words: "array[int]", _: tuple[Any, ...]) -> Any:
            if entry(words.buffer_info()[0]) not in SUCCESS:
                raise self._failure()
            results = struct.unpack_from(returned, words)
            return results if len(results) > 1 else results[0] if results else None

        return call

    def _from_dispatcher(self, signature: Signature) -> Call:
        compiled = _compiler().dispatched(self, signature)

        def call(_: "array[int]", arguments: tuple[Any, ...]) -> Any:
            try:
                return compiled(*arguments)
            except IndexError:
                raise self._failure() from None

        return call

    def _failure(self) -> Exception:
        if IS_CHECKED:
            return IndexError(f"an index is out of bounds in the kernel {self._name}")
        return RuntimeError(f"the kernel {self._name} failed: run with NUMBA_BOUNDSCHECK=1")


def _compiler() -> Any:
    return import_module(".compiler", __package__)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on first use, and cache it."""
    return cast(Function, _Kernel(function))


def step(function: Function) -> Function:
    """A function that only kernels call, and inline."""
    return cast(Function, Deferred(function))
