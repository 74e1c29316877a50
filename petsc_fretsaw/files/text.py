"""Files as people save them: the one place that undoes encodings and line ends."""

import bz2
import codecs
import gzip
import zlib
from pathlib import Path

from ..errors import FretsawError


def read_bytes(path: Path, most: int = -1) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read(most)
    except OSError as error:
        raise FretsawError(f"cannot read {path}: {error.strerror}. Check the path") from None


def decompressed(path: Path) -> bytes:
    data = read_bytes(path)
    try:
        if data.startswith(b"\x1f\x8b"):
            return gzip.decompress(data)
        return bz2.decompress(data) if data.startswith(b"BZh") else data
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise FretsawError(f"cannot unpack {path}: {error}. Fetch it again") from None


def normalised(data: bytes) -> bytes:
    """Text becomes UTF-8 with Unix line ends and no blank margins. Binary data is left alone."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", "replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    if b"\0" in data:
        return data
    if not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:  # only names and comments can differ between code pages
            data = data.decode("cp1252", "replace").encode()
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n").strip(b"\n\t \x1a") + b"\n"
