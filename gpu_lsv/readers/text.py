"""Bytes and text from a file, however it was saved."""

from __future__ import annotations

import codecs
import os
import re

from gpu_lsv.atomic import PathLike
from gpu_lsv.errors import InputError
from gpu_lsv.readers import limits

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Digits, signs, commas, semicolons and tabs are the same bytes in all of these, so a wrong choice
# garbles a name and never changes a number.
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "gbk", "cp932", "cp949", "big5"]
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save it as text",
    b"\xd0\xcf\x11\xe0": "a workbook; save it as text",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"%PDF": "a PDF; export the table as CSV",
    b"PAR1": "a Parquet file; save it as text",
    b"\x93NUMPY": "a NumPy file; save it as CSV, or pass the array to the library",
}
_UNDECODED = re.compile("[\udc80-\udcff]")
_SAMPLE_BYTES = 65_536


def read_text(path: PathLike, *, encoding: str | None = None) -> str:
    """The text of a file, with no byte-order mark and with "\\n" for every line end.

    Reads UTF-8, UTF-16, UTF-32 and the common Windows code pages; `encoding` overrides the choice.
    """
    return decode(read_bytes(path), os.fspath(path), encoding)[0]


def read_bytes(path: PathLike) -> bytes:
    """The content of a file that is within the size limit."""
    name = os.fspath(path)
    try:
        with open(os.path.expanduser(name), "rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limits.MAX_FILE_BYTES
            # A pipe reports no size, so the read is bounded too.
            content = b"" if too_large else file.read(limits.MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{name} does not exist; check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{name} is a folder; give the file inside it.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{name} cannot be read ({error}); check the path and rights.") from None
    if too_large or len(content) > limits.MAX_FILE_BYTES:
        raise InputError(
            f"{name} is larger than the limit of {limits.MAX_FILE_BYTES / 1e6:g} MB; "
            "keep one underlying and one date in the file."
        )
    return content


def decode(content: bytes, name: str, encoding: str | None = None) -> tuple[str, str]:
    """The text in `content`, and the name of its encoding."""
    for signature, kind in _NOT_TEXT.items():
        if content.startswith(signature):
            raise InputError(f"{name} is {kind}.")
    encoding = encoding or _wide_encoding(content)
    if encoding is None:
        text, encoding = _decode_narrow(content.removeprefix(codecs.BOM_UTF8))
    else:
        text = _decode_as(content, name, encoding)
    sample = text[:_SAMPLE_BYTES]
    if len(re.findall("[\x01-\x08\x0e-\x19\x1c-\x1f]", sample)) > 0.02 * len(sample):
        raise InputError(f"{name} holds binary data; save it as text.")
    # Joined files carry marks in the middle; fixed-width and DOS exports leave NULs and a Ctrl-Z.
    text = text.replace("\ufeff", "").replace("\0", "").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n"), encoding


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    sample = content[:1024]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_as(content: bytes, name: str, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except LookupError:
        raise InputError(
            f"--encoding is {encoding!r}; give a name such as utf-8, cp1252 or gbk."
        ) from None
    except UnicodeError as error:
        raise InputError(
            f"{name} is not valid {encoding} ({error}); it is cut short or in another encoding. "
            "Save it again as UTF-8."
        ) from None


def _decode_narrow(content: bytes) -> tuple[str, str]:
    text = content.decode("utf-8", "surrogateescape")
    if text.isascii() or not _UNDECODED.search(text):
        return text, "utf-8"
    sample = "\n".join(line for line in text.split("\n") if not line.isascii())[:_SAMPLE_BYTES]
    # Lone high bytes are Western accents or no-break spaces, perhaps pasted into a UTF-8 file.
    if not re.search(f"{_UNDECODED.pattern}{{3}}", sample):
        return _UNDECODED.sub(_western_character, text), "cp1252"

    from charset_normalizer import from_bytes

    match = from_bytes(sample.encode("utf-8", "surrogateescape"), cp_isolation=_CODE_PAGES).best()
    encoding = match.encoding if match else "cp1252"
    return content.decode(encoding, "replace"), encoding


def _western_character(match: re.Match[str]) -> str:
    return match[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")
