"""The one place where a text file's bytes become text, and where settings in JSON, TOML and XML are parsed."""

import codecs
import json
import tomllib
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from rangevital.errors import FormatError
from rangevital.io.spreadsheet import is_workbook, workbook_text

SETTINGS_BYTES, SAMPLES_BYTES = 16 << 20, 1 << 30  # Settings have a few kilobytes.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(0x80, 0x100)}


def decode(data: bytes, *, cut: bool = False) -> str:
    """Return text with plain line ends, whatever editor saved it. The last character of `cut` bytes may be partial.

    A legacy code page is read as Windows-1252: settings and numbers are ASCII, so only words can come out wrong.
    """
    unmarked = "utf-16-le" if data[1:8:2] == bytes(4) else "utf-16-be" if data[0:8:2] == bytes(4) else "utf-8-sig"
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), unmarked)
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(data, final=not cut)
    except UnicodeDecodeError:
        if encoding == "utf-8-sig":  # One stray byte must not spoil the letters that are valid UTF-8.
            text = data.decode(encoding, errors="surrogateescape").translate(_STRAY_BYTES)
        else:
            text = data.decode("cp1252", errors="replace")
    return text.rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")  # padding, and the end mark of DOS


def head_text(head: bytes) -> str:
    """Return a file's first bytes as text, or nothing if they are not text."""
    text = decode(head, cut=True)
    is_text = sum(char.isascii() and (char.isprintable() or char in "\t\n") for char in text) > 0.5 * len(text)
    return text if is_text and not any(char < " " and char not in "\t\n\f" for char in text) else ""


def peek(path: Path, size: int = 1 << 16) -> str:
    """Return the start of a file as text, or nothing if it is no text file or cannot be read."""
    try:
        with path.open("rb") as file:
            return head_text(file.read(size))
    except OSError:
        return ""


def read_text(path: Path, largest_bytes: int = SETTINGS_BYTES) -> str:
    """Return a whole text file, or the table of an `.xlsx` workbook as tab-separated text."""
    if is_workbook(path):
        return workbook_text(path, largest_bytes)
    try:
        if path.stat().st_size > largest_bytes:
            raise FormatError(
                f"{path} has over {largest_bytes >> 20} MB, the limit for this kind of text. If it should hold "
                "settings, it was swapped with the data; if samples, split it or save it as .npy."
            )
        text = decode(path.read_bytes())
    except OSError as error:
        raise FormatError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    if "\0" in text:
        raise FormatError(f"{path} holds zero bytes, so it is no text. It is damaged, or it was swapped with the data.")
    return text


def read_json(path: Path) -> Any:
    """Parse a JSON file."""
    try:
        return json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise FormatError(f"{path.name} is not valid JSON ({error}). Correct it, or copy it again.") from error


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file."""
    try:
        return tomllib.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise FormatError(f"{path.name} is not valid TOML: {error}. Correct that line.") from error


def read_xml(path: Path) -> ElementTree.Element:
    """Parse an XML file, with its names in lower case and without namespaces."""
    text = read_text(path).strip()
    try:
        if "<!ENTITY" in text:
            raise ValueError("it defines entities, which no radar's tool writes")
        root = ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError) as error:
        raise FormatError(f"{path.name} is not valid XML ({error}). Correct it, or copy it again.") from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
        element.attrib = {name.lower(): value for name, value in element.attrib.items()}
    return root


def setting(value: object, what: str, least: float = 0.0, most: float = 1e15) -> float:
    """Return a number from a settings file, which may be text with a decimal comma, or hexadecimal."""
    try:
        text = str(value).strip().lower()
        number = float(int(text, 16) if text.startswith("0x") else text.replace(",", "."))
    except (ValueError, OverflowError):
        number = float("nan")
    if not least <= number <= most:
        found = "is missing" if value is None else f"is {str(value)[:40]!r}"
        raise FormatError(f"{what} {found}, where a number from {least:g} to {most:g} belongs. Correct the settings.")
    return number


def count(value: object, what: str, least: int, most: int) -> int:
    """Return a whole number from a settings file."""
    if (number := setting(value, what, least, most)) % 1:
        raise FormatError(f"{what} is {number:g}, where a whole number belongs. Correct the settings.")
    return int(number)


def member(document: Any, *keys: str | int) -> Any:
    """Follow keys and indices into parsed JSON, in any letter case. None if one is missing."""
    for key in keys:
        if isinstance(document, dict):
            document = next((value for name, value in document.items() if name.lower() == str(key).lower()), None)
        else:
            is_there = isinstance(document, list) and isinstance(key, int) and key < len(document)
            document = document[key] if is_there else None
    return document
