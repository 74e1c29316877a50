"""This processor, and machine code for it."""

import os
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

from llvmlite import binding


def _processor() -> tuple[str, str]:
    """Its name and features, which numba's variables override."""
    name, features = os.environ.get("NUMBA_CPU_NAME") or binding.get_host_cpu_name(), ""
    if name.lower() != "generic":
        with suppress(RuntimeError):  # some systems do not tell
            features = binding.get_host_cpu_features().flatten()
    return name, os.environ.get("NUMBA_CPU_FEATURES", features)


PROCESSOR, FEATURES = _processor()
HAS_WIDE_REGISTERS = "+avx512f" in FEATURES
IS_CHECKED = os.environ.get("NUMBA_BOUNDSCHECK", "0") not in ("", "0")  # every index, tiles too
# numba's other variables that shape the code.
_SHAPING = "OPT LOOP_VECTORIZE SLP_VECTORIZE ENABLE_AVX DISABLE_INTEL_SVML DEBUGINFO"
TARGET = PROCESSOR, FEATURES, IS_CHECKED, [os.getenv(f"NUMBA_{name}") for name in _SHAPING.split()]
RESULT_WORDS = 8
SUCCESS = 0, -2  # numba's status for a value, and for None


class ConventionError(Exception):
    """This numba passes arguments, or calls its own library, in a way that we do not know."""


class Code(NamedTuple):
    """A function of one address: room for the results, followed by the arguments."""

    symbol: str
    returned: str  # the results' format, for `struct`
    object_file: bytes


def target_machine() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    reloc = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(PROCESSOR, FEATURES, 3, reloc, "jitdefault", jit=True)


@cache
def _engine() -> Any:
    return binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine())


def load_code(code: Code) -> int:
    """Returns the function's address."""
    engine = _engine()
    engine.add_object_file(binding.ObjectFileRef.from_data(code.object_file))
    engine.finalize_object()
    return int(engine.get_function_address(code.symbol))
