"""Printing that outlives its reader: a closed pipe must not cost the result files."""

import os
import sys
from typing import TextIO


def say(*lines: str, to: TextIO | None = None) -> None:
    stream = to or sys.stdout
    text = "".join(f"{line}\n" for line in lines)
    try:
        stream.write(text.encode(stream.encoding, "backslashreplace").decode(stream.encoding))
        stream.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
