"""The one place where users' text files are decoded."""

import codecs
import os
import re
from pathlib import Path

from phimdp_jax.support.errors import InputError

MAX_FILE_BYTES = 500_000_000
_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"PAR1\x15": "a Parquet file",
}
_UTF8_LETTER = re.compile(rb"[\xc2-\xc5][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")
_LEGACY_LETTER = re.compile(rb"[\x80-\xff]")
# Western text has accents here and there; other scripts have whole words of high bytes.
_OTHER_SCRIPT = re.compile(rb"^[^#\n]*?[\xa1-\xff]{4}", re.MULTILINE)


def read_text(path: str | os.PathLike[str], *, encoding: str | None = None) -> str:
    """The text of a file, with Unix line ends and no byte-order mark.

    A byte-order mark decides the encoding, and then `encoding`. Otherwise the file is UTF-16 if
    its zero bytes say so, UTF-8 if it is valid as that, and Windows-1252 if it looks Western.
    """
    data = _read_bytes(path)
    for signature, kind in _NOT_TEXT.items():
        if data.startswith(signature):
            raise InputError(f"{path}: this is {kind}; save it as plain text")
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{path}: line {line}: not valid {encoding} text, so it is damaged or in another "
            "encoding; save the file as UTF-8"
        ) from None
    except (LookupError, ValueError):
        raise InputError(f"{path}: {encoding!r} is not a known text encoding") from None
    # Ctrl-Z ends files that old Windows tools have copied.
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if (zero := text.find("\0")) >= 0:
        line = text.count("\n", 0, zero) + 1
        raise InputError(f"{path}: line {line}: has a zero byte, so this is not a text file")
    return text


def _read_bytes(path: str | os.PathLike[str]) -> bytes:
    too_large = InputError(f"{path}: too large: the limit is {MAX_FILE_BYTES:,} bytes")
    data = bytearray()
    try:
        if Path(path).stat().st_size > MAX_FILE_BYTES:
            raise too_large
        with Path(path).open("rb") as file:
            while len(data) <= MAX_FILE_BYTES and (piece := file.read(2**20)):  # pipes have no size
                data += piece
    except InputError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {reason}") from None
    if len(data) > MAX_FILE_BYTES:
        raise too_large
    return bytes(data)


def _unmarked_encoding(data: bytes) -> str:
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 > min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError as error:
        # A guess would garble labels in another script or in mixed encodings, so those fail.
        is_mixed = _LEGACY_LETTER.search(data, 0, error.start) or _UTF8_LETTER.search(data)
        return "utf-8" if is_mixed or _OTHER_SCRIPT.search(data) else "cp1252"
    return "utf-8"
