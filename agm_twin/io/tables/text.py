"""Bytes to text: byte-order marks, UTF-8, and the one legacy code page that can be recognised."""

import codecs
import re

from agm_twin.core.errors import bad_input
from agm_twin.io.tables.settings import setting

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Western text has letters and a few signs outside ASCII, and hardly ever four in a row. Other
# scripts and UTF-8 do not look like that.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]"
    rb"|[\x81-\x83\x86-\x89\x8b\x8d\x8f\x90\x98\x9b\x9d\xa1\xa2\xa4-\xa6\xa8\xac\xaf\xb6\xb8\xb9]"
)


def decode(data: bytes, file: object, encoding: str | None = None) -> str:
    """The text of a file, or an error that asks for its encoding."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    stated = marked or encoding or _unmarked_utf16(data)
    try:
        return data.decode(stated or "utf-8")
    except UnicodeError as error:
        if not stated and not _NOT_WESTERN.search(data):
            return data.decode("cp1252")
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        cause = (
            f"is not {stated or 'UTF-8'} text. Save the file as UTF-8, or for meter data name its "
            f"encoding, as in {setting('encoding=cp1251')}"
        )
        raise bad_input(file, f"line {line}", cause) from None


def as_utf8(data: bytes, file: object, encoding: str | None) -> bytes:
    """The same as `decode`, in UTF-8, and without a copy for the usual plain file."""
    if encoding is None and data.isascii() and not _unmarked_utf16(data):
        return data
    return decode(data, file, encoding).encode(errors="replace")


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:200]
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.4 * len(head):
            return name
    return None
