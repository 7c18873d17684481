"""The one place where users' files are unpacked and decoded."""

import codecs
import gzip
import io
import os
import re
import zlib
from pathlib import Path
from typing import NamedTuple

from phimdp_jax.support.errors import InputError

MAX_FILE_BYTES = 500_000_000  # after unpacking
WESTERN = "cp1252"
_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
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
_UTF8_LETTER = re.compile(rb"[\xc2-\xc5][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")
_LEGACY_LETTER = re.compile(rb"[\x80-\xff]")
# Detectors of code pages guess wrongly from a few short labels, so the only guess made here is
# Windows-1252, and only if the result has none of these signs of another code page.
_NOT_WESTERN = re.compile(
    r"""[^\0-\x7f\xa0]{4}                            # whole words of high bytes
    | (?<![A-Za-zÀ-ÿ]) (?:[À-ÿ][¡-ÿ]|[¢-ª¬-¾][À-ÿ]) (?![A-Za-z])  # likewise, of two
    | [‚ƒ†‡ˆ‰‹›˜Ÿ¤¦¨¬¯¸¹\ufffd]                      # rare signs, which are letters elsewhere
    | [£¥³¼½¾][a-z]{2} | [a-z][£¥³¿±¼¾„][a-z]        # signs inside a word
    | [a-z][À-ÖØ-ÞŠŒŽ]                               # a capital inside a word
    | (?<![^\n,;\t]) [Š‘’“”•–—™šœžŒŽ][^\n,;\t] (?![^\n,;\t])  # a cell of one Shift JIS letter
    """,
    re.VERBOSE,
)


class Decoded(NamedTuple):
    text: str
    guessed: bool  # nothing in the file proves the encoding, which was taken to be `WESTERN`


def read_text(path: str | os.PathLike[str], *, encoding: str | None = None) -> str:
    """The text of a file, unpacked if it is gzip, with Unix line ends and no byte-order mark.

    A byte-order mark decides the encoding, and then `encoding`. Otherwise the file is UTF-16 if
    its zero bytes say so, UTF-8 if it is valid as that, and Windows-1252 if it looks Western.
    """
    try:
        return decode(read_bytes(path), encoding, "save the file as UTF-8", comments=True).text
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def decode(data: bytes, encoding: str | None, remedy: str, *, comments: bool) -> Decoded:
    """As `read_text`. With `comments`, what follows a # may be in any code page."""
    for signature, kind in _NOT_TEXT.items():
        if data.startswith(signature):
            raise InputError(f"this is {kind}; save it as plain text")
    known = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    encoding = known or _unmarked_encoding(data, comments)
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
    return Decoded(text, guessed=not known and encoding == WESTERN)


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


def _unmarked_encoding(data: bytes, comments: bool) -> str:
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 > min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError as error:
        is_mixed = _LEGACY_LETTER.search(data, 0, error.start) or _UTF8_LETTER.search(data)
        text = data.decode(WESTERN, "replace")
        if not is_mixed and not _NOT_WESTERN.search(re.sub("#.*", "", text) if comments else text):
            return WESTERN
    return "utf-8"
