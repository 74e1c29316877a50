"""The cache of machine code: one process compiles a kernel while the others wait for it."""

import fcntl
import hashlib
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from uuid import uuid4

import llvmlite

from .machine import TARGET, Code

_HERE = Path(__file__).parent
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK")


def stored(name: str, signature: str, fingerprint: str, compile_as: Callable[[str], Code]) -> Code:
    """A kernel's code, from the first folder that has it as it is now; or else compiled."""
    symbol = f"{name}-{_digest(repr((signature, TARGET, _compilers())).encode())}"
    version = (fingerprint + _toolchain()).encode()
    if code := _read(symbol, version):
        return code
    folder = _start_compiling()
    if folder is None:
        return compile_as(symbol)
    with _alone(folder, symbol):
        if code := _read(symbol, version):  # another process has compiled it meanwhile
            return code
        code = compile_as(symbol)
        content = b"\n".join([code.returned.encode(), code.object_file])
        with suppress(OSError):
            _write(
                folder / f"{symbol}.kernel", f"{_digest(version + content)}\n".encode() + content
            )
    return code


def _read(symbol: str, version: bytes) -> Code | None:
    for folder in _folders():
        with suppress(OSError, ValueError):
            seal, content = (folder / f"{symbol}.kernel").read_bytes().split(b"\n", 1)
            if seal.decode() == _digest(version + content):
                returned, object_file = content.split(b"\n", 1)
                return Code(symbol, returned.decode(), object_file)
    return None


@contextmanager
def _alone(folder: Path, symbol: str) -> Iterator[None]:
    """One process at a time, for each kernel. The system frees the lock of one that dies."""
    with ExitStack() as cleanup:
        with suppress(OSError):  # some file systems have no locks
            file = cleanup.enter_context(open(folder / "compiling.lock", "ab"))
            fcntl.lockf(file, fcntl.LOCK_EX, 1, int(symbol[-7:], 16))
        yield


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


@cache
def _toolchain() -> str:
    return _digest(b"".join(path.read_bytes() for path in sorted(_HERE.glob("*.py"))))


@cache
def _compilers() -> str:
    """Their versions are in a file's name, as several Pythons may share one folder."""
    numba, release = find_spec("numba"), b""  # read, as importing it takes half a second
    with suppress(OSError, ValueError):
        release = Path((numba and numba.origin) or "").with_name("_version.py").read_bytes()
    return _digest(release) + llvmlite.__version__ + str(sys.version_info[:2])


def _folders() -> list[Path]:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    users = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    own = Path(chosen, "petsc_fretsaw") if chosen else _HERE / "__pycache__"
    return [own, Path(users, "petsc_fretsaw")]


def _write(path: Path, content: bytes) -> None:
    """Whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(uuid4().hex)
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _is_writable(folder: Path) -> bool:
    probe = folder / uuid4().hex
    with suppress(OSError):
        _write(probe, b"")
        probe.unlink()
        return True
    return False


def writable_folder() -> Path | None:
    return next(filter(_is_writable, _folders()), None)


@cache
def _start_compiling() -> Path | None:
    """Say so, once. Returns the folder to write to."""
    folder = writable_folder()
    detail = "this takes a while, once"
    if folder is None:
        detail = "no folder is writable, so set NUMBA_CACHE_DIR to keep them"
    say_once(f"compiling kernels; {detail}")
    return folder


@cache
def say_once(message: str) -> None:
    if all(os.environ.get(each, "0") == "0" for each in _RANK_VARIABLES):
        print(f"petsc_fretsaw: {message}", file=sys.stderr, flush=True)
