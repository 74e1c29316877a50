"""pymetis, where it is installed and can be kept apart from the host's own METIS."""

import ctypes
import os
import sys
import threading
from functools import cache
from importlib import import_module
from typing import Any

_importing = threading.Lock()


def metis() -> Any:
    """The module, or None."""
    with _importing:
        return _load()


@cache
def _load() -> Any:
    # A C host has loaded PETSc's libraries first, so their symbols win over an extension's own.
    # Their METIS has other integers, and would crash on ours.
    process = ctypes.CDLL(None)
    clashes = any(hasattr(process, name) for name in ("METIS_NodeND", "gk_malloc"))
    if clashes and ("pymetis" in sys.modules or not hasattr(os, "RTLD_DEEPBIND")):
        return None
    flags = sys.getdlopenflags()
    try:
        sys.setdlopenflags(flags | os.RTLD_DEEPBIND if clashes else flags)
        return import_module("pymetis")
    except ImportError:
        return None
    finally:
        sys.setdlopenflags(flags)
