"""Turns a rig file's bytes into text, however an editor saved it.

PyYAML refuses UTF-32, UTF-16 without a byte-order mark, and Windows-1252 even in a comment.
"""

import codecs
import re

from coalition_mpc.rigfile.errors import RigError

_BYTE_ORDER_MARKS = (  # UTF-32 first: its little-endian mark starts like that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_STRAY_BYTE_OUTSIDE_COMMENT = re.compile("^[^#\n\udc80-\udcff]*[\udc80-\udcff]", re.MULTILINE)
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)
}


def decode(raw: bytes) -> str:
    """The normalized text. Bytes that are not UTF-8 count as Windows-1252, in comments only."""
    if encoding := _detect_utf16_or_utf32(raw):
        try:
            return normalize_text(raw.decode(encoding))
        except UnicodeDecodeError as error:
            before = normalize_text(raw[: error.start].decode(encoding))
            reason = f"this is not valid {encoding.upper()} text; save the file as UTF-8"
            raise RigError(reason, line=line_at(before, len(before))) from None
    try:
        return normalize_text(raw.decode())
    except UnicodeDecodeError:
        text = normalize_text(raw.decode(errors="surrogateescape"))
    # Nothing tells which code page it is. A wrong guess is harmless only in a comment.
    if stray := _STRAY_BYTE_OUTSIDE_COMMENT.search(text):
        byte = ord(stray.group()[-1]) - 0xDC00
        reason = f"the byte {byte:#x} is not UTF-8 text; save the file as UTF-8"
        raise RigError(reason, line=line_at(text, stray.start()))
    return text.translate(_WINDOWS_1252)


def normalize_text(text: str) -> str:
    """Drop the byte-order mark, and end every line with a line feed alone."""
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def line_at(text: str, position: int) -> int:
    """The line, from 1, that holds a position in normalized text."""
    return text.count("\n", 0, position) + 1


def _detect_utf16_or_utf32(raw: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, YAML tells them by the zero bytes of the first character, which is ASCII.
    zeros = (raw[:1] == b"\0", raw[1:2] == b"\0")
    return {(False, True): "utf-16-le", (True, False): "utf-16-be"}.get(zeros)
