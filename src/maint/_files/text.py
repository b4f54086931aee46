"""From the bytes of any input file to its text, and from a name as people write it to ours."""

import codecs
import os
import re
import sys
import unicodedata
import warnings
from typing import BinaryIO

from ctmc._limits import limits

_BLOCK = 1 << 20
_MEMORY_PER_BYTE = 30  # once the text is cut into cells
_MARKS = {  # UTF-32's marks begin like UTF-16's, so they come first.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
ZIPPED = b"PK\x03\x04"
_NOT_TEXT = {
    ZIPPED: "is a workbook or an archive, but text is needed here",
    b"\xd0\xcf\x11\xe0": "is an old .xls workbook, or has a password; save it as .xlsx or CSV, without a password",
    b"\x1f\x8b": "is compressed; unpack it first",
    b"{\\rtf": "is a word processor's document; save it as plain text",
}
_PADDING = re.compile(r'\0(?<=[^\0]\0)\0{0,62}(?=[,;\t"\r\n])')  # as fixed-width exports leave after a text
_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_STRAY = re.compile(r"[\udc80-\udcff]")  # a byte that is not UTF-8
_FENCED = re.compile(r"(\s*)```[\w-]*[ \t]*(\n.*\n)```\s*", re.DOTALL)


def shown(path: str) -> str:
    """What messages call the file."""
    return "standard input" if path == "-" else path


def read_text(path: str, encoding: str | None = None, *, encoding_matters: bool = True) -> str:
    """The text of a file, or of standard input if `path` is "-", with \\n for every kind of line end.

    Where `encoding_matters`, a guess at the encoding comes with a warning.
    """
    return decode(read_bytes(path), shown(path), encoding, encoding_matters)


def read_bytes(path: str) -> bytes:
    """The contents of a file, or of standard input if `path` is "-"."""
    if path == "-":
        return _read_bytes(sys.stdin.buffer, shown(path))
    with open(path, "rb") as file:
        _check_size(os.fstat(file.fileno()).st_size)
        return _read_bytes(file, path)


def _read_bytes(file: BinaryIO, name: str) -> bytes:
    data = bytearray()
    while block := file.read(_BLOCK):
        if not data and bytes(64) in block and not block.startswith(ZIPPED):
            decode(block, name)  # It cannot be text, and may have no end.
        data += block
        _check_size(len(data))
    return bytes(data)


def _check_size(size: int) -> None:
    limits.check("file_size", size)
    limits.check("memory", _MEMORY_PER_BYTE * size)


def decode(data: bytes, name: str, encoding: str | None = None, encoding_matters: bool = True) -> str:
    """A byte-order mark settles the encoding. Without one it is `encoding`, or else UTF-8 or Windows-1252."""
    for start, complaint in _NOT_TEXT.items():
        if data.startswith(start):
            raise ValueError(f"{name} {complaint}")
    encoding, guessed = _evident_encoding(data) or encoding, False
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}; try utf-8, utf-16, cp1252 or cp1251") from None
    except UnicodeError:
        if encoding:
            raise ValueError(f"{name} is damaged, or is not {encoding} text; save it as UTF-8") from None
        text = "".join(map(_decode_line, data.splitlines(keepends=True)))
        guessed = True
    text = _PADDING.sub("", text)
    if "\0" in text:
        raise ValueError(f"{name} is not a text file")
    if guessed and encoding_matters:
        message = f"{name} is not UTF-8, and was read as Windows-1252; if letters look wrong, pass --encoding"
        warnings.warn(message, stacklevel=1)
    text = re.sub("\r\r?\n?", _line_ends, text.lstrip("\ufeff").rstrip("\x1a"))
    fenced = _FENCED.fullmatch(text)  # as copied from a web page
    text = fenced[1] + fenced[2] if fenced else text
    if not text.strip():
        raise ValueError(f"{name} is empty")
    return text


def _line_ends(match: re.Match[str]) -> str:
    return "\n\n" if match[0] == "\r\r" else "\n"


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in {**_MARKS, codecs.BOM_UTF8: "utf-8"}.items():
        if data.startswith(mark):
            return encoding
    if re.match(rb"([^\0]\0){4}", data):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(\0[^\0]){4}", data) else None


def _decode_line(line: bytes) -> str:
    """Files that two programs have written to are partly UTF-8. A line is read as what most of its letters are."""
    text = line.decode(errors="surrogateescape")
    if 2 * len(_STRAY.findall(text)) >= len(re.findall(r"[^\0-\x7f]", text)):
        return line.decode("cp1252", "replace")
    return _STRAY.sub(lambda stray: stray[0].encode(errors="surrogateescape").decode("cp1252", "replace"), text)


def narrow(text: str) -> str:
    """The text with ASCII in place of the full-width letters, digits and signs of East Asian keyboards."""
    return text if text.isascii() else text.translate(_NARROW)


def key(name: str) -> str:
    """A name as we spell it: "Failure Rate", "failure-rate" and "failureRate" are all failure_rate."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return "_".join(re.findall(r"[^\W_]+", words.lower()))


def without_unit(heading: str) -> str:
    """The heading "Failure rate (1/h)" without its unit of measure. A channel's number, as in "demand (2)", stays."""
    return re.sub(r"[(\[](1 ?/)?[^\d()\[\]]*[)\]]$", "", narrow(heading))
