"""The cache of machine code: safe for ranks that compile at once, and never a reason to fail."""

import hashlib
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from uuid import uuid4

import llvmlite

from .machine import FEATURES, PROCESSOR, Code

_HERE = Path(__file__).parent
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK")


def stored(name: str, signature: str, fingerprint: str, compile_as: Callable[[str], Code]) -> Code:
    """A kernel's code, from the first folder that has it as it is now; or else compiled."""
    symbol = f"{name}-{_digest(repr((signature, PROCESSOR, FEATURES)).encode())}"
    version = (fingerprint + _toolchain()).encode()
    for folder in _folders():
        with suppress(OSError, ValueError):
            seal, content = (folder / f"{symbol}.kernel").read_bytes().split(b"\n", 1)
            if seal.decode() == _digest(version + content):
                returned, object_file = content.split(b"\n", 1)
                return Code(symbol, returned.decode(), object_file)
    writable = _start_compiling()
    code = compile_as(symbol)
    if writable is not None:
        content = b"\n".join([code.returned.encode(), code.object_file])
        with suppress(OSError):
            _write(
                writable / f"{symbol}.kernel", f"{_digest(version + content)}\n".encode() + content
            )
    return code


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


@cache
def _toolchain() -> str:
    sources = b"".join(path.read_bytes() for path in sorted(_HERE.glob("*.py")))
    return _digest(sources) + llvmlite.__version__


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


@cache
def _start_compiling() -> Path | None:
    """Say so, once. Returns the folder to write to."""
    folder = next(filter(_is_writable, _folders()), None)
    detail = "this takes up to 40 s, once"
    if folder is None:
        detail = "no folder is writable, so set NUMBA_CACHE_DIR to keep them"
    if all(os.environ.get(each, "0") == "0" for each in _RANK_VARIABLES):
        print(f"petsc_fretsaw: compiling kernels; {detail}", file=sys.stderr, flush=True)
    return folder
