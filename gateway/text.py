"""Reading a user's file: within a size limit, and in whichever common encoding it was saved."""

import codecs
import re
from pathlib import Path

from gateway.errors import InputError

MAX_FILE_BYTES = 64 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path, what: str) -> bytes:
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"The {what} {path} cannot be read: {error.strerror}. Check the path.") from error
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"The {what} {path} is larger than {MAX_FILE_BYTES // 2**20} MB. Give a smaller part of it.")
    return content


def decode(content: bytes, path: Path) -> str:
    """Lines end in LF afterwards. What is not Unicode is taken as Windows-1252, which agrees on digits and units."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:200]
    if encoding is None and 3 * head.count(0) > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding not in (None, "utf-8-sig"):
            raise InputError(f"{path} is cut off, or is not text. Save it again as UTF-8.") from None
        mixed = content.decode(errors="replace")
        if len(re.findall(r"[^\0-\x7f\ufffd]", mixed)) > mixed.count("\ufffd"):
            line = mixed.count("\n", 0, mixed.index("\ufffd")) + 1
            raise InputError(f"{path} is UTF-8 with a broken character in line {line}. Correct it there.") from None
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it again as UTF-8 text.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def quoted(value: object, most: int = 60) -> str:
    """A user's text for a message: short, and without control characters."""
    text = str(value)
    return repr(text if len(text) <= most else f"{text[:most]}...")
