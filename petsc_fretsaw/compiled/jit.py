"""The decorators of all compiled code, and its cache.

Kernels allocate nothing. Their callers hand them numpy arrays, which halves the compile time,
drops numba's reference counting from the hot loops and gets huge pages from numpy.
"""

import fcntl
import hashlib
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache, NullCache

Function = TypeVar("Function", bound=Callable[..., Any])

# In a kernel, gives a literal or an int32 the one type that a step is compiled for. Numba would
# compile the step again for each other type.
wide: Callable[[Any], int] = np.int64  # type: ignore[assignment]

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK")


def _fingerprint() -> str:
    """Numba watches a kernel's own file only, but kernels inline code from other files."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].glob("*/**/*.py")):
        source = path.read_bytes()
        if path.parent.name == "compiled" or b"@exported" in source:
            digest.update(source)
    return digest.hexdigest()


_FINGERPRINT = _fingerprint()
compiled_here: list[str] = []  # the signatures that this process could not load from the cache
first_uses: list[str] = []  # those, and the ones that it loaded


def _announce(signature: str, detail: str) -> None:
    if not compiled_here and all(os.environ.get(each, "0") == "0" for each in _RANK_VARIABLES):
        print(f"petsc_fretsaw: compiling kernels; {detail}", file=sys.stderr, flush=True)
    compiled_here.append(signature)


class _SharedCache(FunctionCache):
    """Numba's cache, safe for ranks that compile at once, and never a reason to fail."""

    @contextmanager
    def _locked(self) -> Iterator[None]:
        # Numba writes an index and a data file in turn; two writers can pair them wrongly.
        with ExitStack() as stack:
            with suppress(OSError):  # some parallel file systems have no locks
                lock = stack.enter_context(open(Path(self.cache_path) / "kernels.lock", "a"))
                fcntl.flock(lock, fcntl.LOCK_EX)
            yield

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        return (*super()._index_key(sig, codegen), _FINGERPRINT)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        first_uses.append(self._name)
        with self._locked():
            try:
                compiled = super().load_overload(sig, target_context)
            except (OSError, EOFError, pickle.UnpicklingError, AttributeError, ImportError):
                compiled = None
                with suppress(OSError):
                    self.flush()
        if compiled is None:
            _announce(repr(sig), "this takes up to 40 s, once")
        return compiled

    def save_overload(self, sig: Any, data: Any) -> None:
        with self._locked(), suppress(OSError):
            super().save_overload(sig, data)


class _NoCache(NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        first_uses.append(repr(sig))
        _announce(repr(sig), "no folder is writable, so set NUMBA_CACHE_DIR to keep them")


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on first use, and cache it."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    try:
        dispatcher._cache = _SharedCache(function)
    except RuntimeError:  # numba found no writable folder
        dispatcher._cache = _NoCache()
    return cast(Function, dispatcher)


def step(function: Function) -> Function:
    """Compile a function that only kernels of the same file call."""
    compile_inline = numba.njit(**_OPTIONS, no_cpython_wrapper=True, forceinline=True)
    return cast(Function, compile_inline(function))


def exported(function: Function) -> Function:
    """A `step` that kernels of other files call too. A change to its file renews the cache."""
    return step(function)
