"""The one place where users' files are unpacked and decoded."""

import gzip
import io
import math
import os
import zlib
from pathlib import Path
from typing import NamedTuple

from phimdp_jax.support.errors import InputError

MAX_FILE_BYTES = 500_000_000  # after unpacking
WESTERN = "cp1252"
# Other code pages cannot be told apart from a few short labels, so the user has to name them.
_DETECTED = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", WESTERN]
# The library's 0.2 is for prose, and rejects tables that repeat a label such as "été" or "ΔT".
_MOST_NOISE = 0.7
_GZIP = b"\x1f\x8b"
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"PAR1\x15": "a Parquet file",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a single NumPy array",
    b"\xfd7zXZ": "compressed with xz",
    b"BZh91AY": "compressed with bzip2",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
}


class Decoded(NamedTuple):
    text: str
    guessed: bool  # nothing in the file proves the encoding, which was taken to be `WESTERN`


def read_text(path: str | os.PathLike[str], *, encoding: str | None = None) -> str:
    """The text of a file, unpacked if it is gzip, with Unix line ends and no byte-order mark.

    A byte-order mark decides the encoding, and then `encoding`. Otherwise it is detected, among
    UTF-8, UTF-16 and Windows-1252.
    """
    try:
        return decode(read_bytes(path), encoding, "save the file as UTF-8").text
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def decode(data: bytes, encoding: str | None, remedy: str) -> Decoded:
    """As `read_text`. `remedy` ends the error for text in an unknown encoding."""
    import charset_normalizer  # slow to import, and most runs read no file

    for signature, kind in _NOT_TEXT.items():
        if data.startswith(signature):
            raise InputError(f"this is {kind}; save it as plain text")
    matches = charset_normalizer.from_bytes(
        data, threshold=math.inf, cp_isolation=_DETECTED, preemptive_behaviour=False
    )
    # It ranks by looks, but text that is valid UTF-8 is that, however odd its labels look.
    exact = [match for match in matches if match.encoding == "utf_8" and b"\0" not in data]
    found = next(iter([*exact, *(match for match in matches if match.chaos < _MOST_NOISE)]), None)
    guessed = not encoding and found is not None and found.encoding == WESTERN
    if found and (found.bom or not encoding):
        encoding = found.encoding
    encoding = encoding or "utf-8"  # with no match this fails, and so finds the line to name
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"line {line}: not valid {encoding} text, so it is damaged or in another encoding; "
            f"{remedy}"
        ) from None
    except (LookupError, ValueError):
        raise InputError(f"{encoding!r} is not a known text encoding") from None
    # Ctrl-Z ends files that old Windows tools have copied.
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if (zero := text.find("\0")) >= 0:
        line = text.count("\n", 0, zero) + 1
        raise InputError(f"line {line}: has a zero byte, so this is not a text file")
    return Decoded(text, guessed)


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The content of a file, unpacked if it is gzip. Errors leave it to the caller to name it."""
    try:
        check_unpacked_size(Path(path).stat().st_size)
        with Path(path).open("rb") as file:
            data = _read_within_limit(file)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if not data.startswith(_GZIP):
        return data
    try:
        return _read_within_limit(gzip.GzipFile(fileobj=io.BytesIO(data)))
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"the gzip file is damaged or cut short: {error}") from None


def check_unpacked_size(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"too large: the limit is {MAX_FILE_BYTES:,} bytes, once unpacked")


def _read_within_limit(file: io.BufferedIOBase) -> bytes:
    data = bytearray()
    while piece := file.read(2**20):  # pipes and gzip do not tell their size
        data += piece
        check_unpacked_size(len(data))
    return bytes(data)
