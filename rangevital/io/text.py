"""The one place where a text file's bytes become text."""

import codecs
from pathlib import Path

from rangevital.errors import FormatError

_LARGEST_BYTES = 4 << 20  # Settings files have a few kilobytes.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """Return a settings file's text with plain line ends, whatever editor saved it.

    A legacy code page is read as Windows-1252: settings are ASCII, so only comments can come out wrong.
    """
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_BYTES + 1)
    except OSError as error:
        raise FormatError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    unmarked = "utf-16-le" if data[1:8:2] == bytes(4) else "utf-16-be" if data[0:8:2] == bytes(4) else "utf-8-sig"
    try:
        text = data.decode(next((name for mark, name in _MARKS if data.startswith(mark)), unmarked))
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    text = text.rstrip("\0\x1a")  # padding, and the end mark of DOS
    if len(data) > _LARGEST_BYTES or "\0" in text:
        sign = "zero bytes" if "\0" in text else f"over {_LARGEST_BYTES >> 20} MB"
        raise FormatError(
            f"{path} holds {sign}, so it is no text file of settings. It is damaged, or it was swapped with the data."
        )
    return text.replace("\r\n", "\n").replace("\r", "\n")
