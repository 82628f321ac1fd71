"""The files that TI's tools leave beside a capture: which is which, and which belongs to it."""

import re
from pathlib import Path
from typing import NamedTuple

from rangevital.errors import FormatError, SettingsError
from rangevital.io.text import head_text, member, peek, read_json, read_text
from rangevital_drivers.ti import studio
from rangevital_drivers.ti.low_power import is_low_power_cfg, parse_low_power_cfg
from rangevital_drivers.ti.settings import Settings, parse_cfg, settings_from

PART = re.compile(r"(.*)_raw_(\d+)", re.IGNORECASE)  # the stem of one part of a split capture

# In the order of trust: a .cfg and a log say what was sent, the others what was saved.
_SIGNS = {
    ".cfg": r"^\s*(profileCfg|chirpComnCfg|channelCfg|dfeDataOutputMode|sensorStop)\b",
    "log": r"API:\s*\w+,",
    "JSON": r'"mmWaveDevices"',
    "XML": r"<apiname_",
    "card's JSON": r'"DCA1000Config"',
    "card's log": r"Start record configuration|LVDS lane mode",
}
_SETTINGS = (".cfg", "log", "JSON", "XML")
_ENDINGS = (".cfg", "_logfile.txt", ".mmwave.json", ".json", ".xml")


class CardHints(NamedTuple):
    """What the DCA1000's own files say of a capture."""

    lanes: int | None = None
    reordered: bool = False
    losses: tuple[tuple[int, int], ...] = ()  # place and size, in bytes


def _kind(text: str) -> str | None:
    return next((kind for kind, sign in _SIGNS.items() if re.search(sign, text, re.IGNORECASE | re.MULTILINE)), None)


def is_settings(path: Path) -> bool:
    """Tell whether a file is one of TI's settings files."""
    return _kind(peek(path)) is not None or path.suffix.lower() == ".cfg"


def explain(path: Path, head: bytes) -> str | None:
    """Say what a side file is, if it was given as the recording."""
    if head_text(head) and (kind := _kind(peek(path))):
        advice = ", and this file with --config if it lies elsewhere" * (kind in _SETTINGS)
        return f"It is a settings file of a TI radar ({kind}), and holds no samples. Give the capture{advice}."
    return None


def read_settings(config: Path) -> Settings:
    """Read a `.cfg`, or mmWave Studio's log, JSON or XML."""
    text = read_text(config)
    kind = _kind(text)
    try:
        if kind in ("card's JSON", "card's log"):
            raise SettingsError(
                "it describes the capture card, not the chirps. Give the .cfg or Studio's _LogFile.txt."
            )
        read = {"log": studio.log_commands, "JSON": studio.json_commands, "XML": studio.xml_commands}.get(kind or "")
        return settings_from(read(config)) if read else parse_cfg(text)
    except (SettingsError, FormatError) as error:
        raise SettingsError(f"{config} cannot be used: {error}") from error


def read_low_power_settings(config: Path) -> Settings:
    """Read the `.cfg` of an xWRL6432."""
    text = read_text(config)
    try:
        if not is_low_power_cfg(text):
            raise SettingsError("it has no chirpComnCfg line, but the capture is an xWRL6432's. Give its own .cfg.")
        return parse_low_power_cfg(text)
    except SettingsError as error:
        raise SettingsError(f"{config} cannot be used: {error}") from error


def capture_name(path: Path) -> str:
    """Return the name that a capture's parts and side files share."""
    part = PART.fullmatch(path.stem)
    return (part[1] if part else path.stem).lower()


def settings_beside(path: Path) -> list[Path]:
    """Return the settings that may be this capture's: its own, or else every .cfg, or those named for no other."""
    files = sorted(entry for entry in path.parent.iterdir() if entry.is_file() and entry != path)
    named = {
        entry: entry.name.lower().removesuffix(end)
        for end in _ENDINGS[::-1]
        for entry in files
        if entry.name.lower().endswith(end)
    }
    kinds = {entry: ".cfg" if entry.suffix.lower() == ".cfg" else _kind(peek(entry)) for entry in named}
    taken = {capture_name(entry) for entry in files if entry.suffix.lower() in (".bin", ".pcap", ".pcapng")}
    for kind in _SETTINGS:
        if own := [
            e for e, name in named.items() if kinds[e] == kind and name in (path.stem.lower(), capture_name(path))
        ]:
            return sorted(own, key=lambda entry: named[entry] != path.stem.lower())[:1]
    free = [entry for entry, name in named.items() if kinds[entry] in _SETTINGS and name not in taken]
    return sorted([entry for entry in named if kinds[entry] == ".cfg"] or free)


def find_settings(path: Path, given: Path | None, notes: list[str], need: str) -> Path:
    """Return the settings that were `given`, or the one file that fits. `need` starts the error if there is none."""
    if given is not None:
        return given
    found = settings_beside(path)
    if len(found) != 1:
        seen = f"several lie beside it ({', '.join(entry.name for entry in found)})" if found else "none lies beside it"
        raise SettingsError(f"{need}, and {seen}. Name it with --config.")
    notes.append(f"Settings were taken from {found[0].name}, found beside the data.")
    return found[0]


def card_hints(path: Path) -> CardHints:
    """Read the capture's `_Raw_LogFile.csv`, and the card's `.json` if the folder has just one."""
    hints, files = CardHints(), sorted(path.parent.iterdir())
    cards = [entry for entry in files if entry.suffix.lower() == ".json" and _kind(peek(entry)) == "card's JSON"]
    if len(cards) == 1:
        card = member(read_json(cards[0]), "DCA1000Config")
        lanes = {"1": 4, "2": 2}.get(str(member(card, "lvdsMode")))
        hints = CardHints(lanes, member(card, "dataFormatConfig", "reorderEnable") == 1)
    for log in (entry for entry in files if entry.name.lower() == f"{capture_name(path)}_raw_logfile.csv"):
        text = read_text(log)
        mode = re.search(r"lane mode\s*:\s*([24])", text, re.IGNORECASE)
        losses = tuple((int(at), int(size)) for at, size in re.findall(r"^\s*[,;](\d{1,15})[,;](\d{1,15})", text, re.M))
        hints = hints._replace(lanes=int(mode[1]) if mode else hints.lanes, losses=losses)
    return hints
