"""The file for a bug report: a ZIP archive of a check, with the traffic that today's driver decodes anew.

docs/live.md gives the layout. Such a file comes from a stranger, so nothing in it may open a port or address a host.
"""

import json
import math
import platform
import tempfile
import zipfile
import zlib
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import xarray as xr

from rangevital import schema
from rangevital.errors import FormatError
from rangevital.io import record
from rangevital.io.atomic import atomic_output
from rangevital.io.reader import Match, Reader, ReadOptions
from rangevital.live import traffic
from rangevital.live.check import judge, report_lines
from rangevital.live.dialogue import dialogue_lines, escaped
from rangevital.live.link import LinkOptions
from rangevital.live.observation import Observation, observe
from rangevital.live.replay import Replay
from rangevital.live.source import link_class
from rangevital.live.tap import tapped
from rangevital.live.traffic import Event, Kind, Playback

_VERSION = 1
_HEADER = "rangevital-bug-report.json"  # It is the first member, so its name is the format's signature.
_REPORT = "report.txt"
_DIALOGUE = "dialogue.txt"
_TRAFFIC = "traffic.bin"
_CONFIG = "config.txt"
_FRAMES = "frames.rvrec"
_FIRST_NAME_AT = 30  # in a ZIP archive
_MOST_MEMBER_BYTES = 4 * traffic.MOST_BYTES  # Frames take up to twice the bytes that they were decoded from.
_TEXT_FIELDS = "source", "rangevital_version", "firmware", "profile", "failure"
_TEXT_OPTIONS = "port", "data_port", "config", "card", "antennas"
_NUMBER_OPTIONS = "frame_rate_hz", "carrier_hz", "tone_hz"
_UNTAPPED_SOURCES = "lsl", "replay"


def write_bug_report(path: Path, seen: Observation, options: Mapping[str, Any], events: list[Event]) -> None:
    """Save a check, however far it came."""
    kept = {name: options[name] for name in (*_TEXT_OPTIONS, *_NUMBER_OPTIONS) if options.get(name) is not None}
    config = Path(kept["config"]) if "config" in kept else None
    if config:
        kept["config"] = config.name
    header = {
        "format_version": _VERSION,
        "rangevital_version": metadata.version("rangevital"),
        "system": f"{platform.system()} {platform.machine()}, Python {platform.python_version()}",
        "source": seen.source,
        "options": kept,
        "firmware": seen.firmware,
        "profile": seen.profile,
        "failure": seen.failure,
        "is_settings_failure": seen.is_settings_failure,
        "notes": seen.notes,
    }
    with (
        atomic_output(path) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr(_HEADER, json.dumps(header, indent=2))
        archive.writestr(_REPORT, "\n".join(map(escaped, report_lines(judge(seen), seen.notes))) + "\n")
        archive.writestr(_DIALOGUE, "\n".join(dialogue_lines(events)) + "\n")
        archive.writestr(_TRAFFIC, b"".join(traffic.pack_events(events)))
        if config and config.is_file():
            archive.write(config, _CONFIG)
        if seen.arrivals and seen.has_phase:
            archive.writestr(_FRAMES, _record_bytes(seen))


def is_bug_report(path: Path) -> bool:
    """Tell whether a file is a bug report."""
    try:
        with path.open("rb") as file:
            return _detect(path, file.read(_FIRST_NAME_AT + len(_HEADER))) == Match.CERTAIN
    except OSError:
        return False


def replay_bug_report(path: Path, min_range_m: float | None = None) -> Observation:
    """Run the driver on the logged traffic. If that gives no frames, return what was seen at the time."""
    members = _members(path)
    header = _header(members)
    events = list(traffic.unpack_events(members.get(_TRAFFIC, b"")))
    with tempfile.TemporaryDirectory() as folder:
        problem = ""
        if _can_be_played(header, events):
            playback = Playback(events)
            seen = _play(header, playback, members.get(_CONFIG), Path(folder), min_range_m)
            if seen.arrivals and not playback.mismatch:
                if _FRAMES in members or not seen.has_phase:  # A failure in mid-run lies at the end of the log.
                    seen.failure = seen.failure or header["failure"]
                return seen
            problem = playback.mismatch or seen.failure
        seen = Observation(header["source"])
        if _FRAMES in members:
            (stored := Path(folder) / _FRAMES).write_bytes(members[_FRAMES])
            options = LinkOptions(port=str(stored), speed=0, reading={"format": "record"})
            seen = observe(header["source"], Replay, options, math.inf, min_range_m=min_range_m)
            why = f"Today's driver cannot follow the log ({problem})" if problem else "It has no log of raw bytes"
            seen.notes.append(f"{why}, so these are the frames that rangevital {header['rangevital_version']} decoded.")
    seen.firmware = header["firmware"]
    seen.profile = header["profile"]
    seen.failure = header["failure"] or seen.failure
    seen.is_settings_failure = bool(header.get("is_settings_failure"))
    seen.notes = list(dict.fromkeys([*header["notes"], *seen.notes]))
    if not seen.arrivals and not seen.failure:
        seen.failure = f"Its log cannot be played back ({problem or 'it is empty'}). Read {_REPORT} in the archive."
    return seen


def _members(path: Path) -> dict[str, bytes]:
    try:
        with zipfile.ZipFile(path) as archive:
            wanted = [
                member for member in archive.infolist() if member.filename in (_HEADER, _TRAFFIC, _CONFIG, _FRAMES)
            ]
            if any(member.file_size > _MOST_MEMBER_BYTES for member in wanted):
                raise ValueError("a member is larger than any that a check writes")
            return {member.filename: archive.read(member) for member in wanted}
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, ValueError, RuntimeError) as error:
        raise FormatError(f"It is a damaged bug report ({error}). Copy the file again.") from error


def _header(members: Mapping[str, bytes]) -> dict[str, Any]:
    try:
        header = json.loads(members[_HEADER])
        version = header["format_version"]
        if version <= _VERSION:
            texts = [*(header[name] for name in _TEXT_FIELDS), *header["notes"]]
            texts += [header["options"].get(name, "") for name in _TEXT_OPTIONS]
            numbers = [header["options"].get(name, 0) for name in _NUMBER_OPTIONS]
            if not all(isinstance(text, str) for text in texts) or not all(map(math.isfinite, numbers)):
                raise ValueError("a value has the wrong type")
    except (KeyError, ValueError, TypeError, AttributeError) as error:
        raise FormatError(f"Its {_HEADER} is damaged ({error!r}). Copy the file again.") from error
    if version > _VERSION:
        raise FormatError(f"It has format version {version}, newer than {_VERSION}. Upgrade rangevital.")
    return header


def _can_be_played(header: Mapping[str, Any], events: list[Event]) -> bool:
    """LSL and ZeroMQ do not pass the tap, so their drivers would reach for the network."""
    scheme, is_address, _ = header["options"].get("port", "").partition("://")
    if header["source"] in _UNTAPPED_SOURCES or (is_address and scheme != "udp"):
        return False
    if header["source"] == "gnuradio" and not is_address:  # Its default is a ZeroMQ address.
        return False
    return any(event.kind == Kind.RECEIVED for event in events)


def _play(
    header: Mapping[str, Any], playback: Playback, config: bytes | None, folder: Path, min_range_m: float | None
) -> Observation:
    options = {name: header["options"].get(name) for name in (*_TEXT_OPTIONS, *_NUMBER_OPTIONS)}
    if options["config"] is not None:
        options["config"] = Path(options["config"]).name  # Without a file, it names a built-in profile.
    if config is not None:
        options["config"] = folder / (options["config"] or _CONFIG)
        try:
            options["config"].write_bytes(config)
        except (OSError, ValueError) as error:
            raise FormatError(f"Its settings cannot be unpacked ({error}). Copy the file again.") from error
    driver = link_class(header["source"], options)
    if "card" in driver.takes:
        options["card"] = "127.0.0.1"  # Even a socket that a driver kept from the tap then stays on this computer.
    with tapped(playback):
        return observe(
            header["source"],
            driver,
            LinkOptions(**options),
            math.inf,
            min_range_m=min_range_m,
            clock_s=playback.now_s,
            before_stop=playback.end,
        )


def _record_bytes(seen: Observation) -> bytes:
    assert seen.layout is not None
    notes = [*seen.notes, *filter(None, [seen.failure])]
    layout = seen.layout.assign_attrs({schema.NOTES: "\n".join(notes)})
    return record.layout_entry(layout) + record.frames_entry(seen.frames()) + record.END_ENTRY


def _read(path: Path, options: ReadOptions) -> xr.Dataset:
    seen = replay_bug_report(path)
    if not (seen.arrivals and seen.has_phase):
        cause = seen.failure or "The firmware sends only its own rates."
        raise FormatError(
            f"It is a bug report without frames. {cause} See `rangevital live replay FILE --check`, and {_DIALOGUE} in "
            "the archive."
        )
    with tempfile.TemporaryDirectory() as folder:
        (decoded := Path(folder) / _FRAMES).write_bytes(_record_bytes(seen))
        return record.READER.read(decoded, options).load()


def _detect(path: Path, head: bytes) -> Match:
    is_ours = head.startswith(b"PK\x03\x04") and head.startswith(_HEADER.encode(), _FIRST_NAME_AT)
    return Match.CERTAIN if is_ours else Match.NO


READER = Reader((".zip",), _detect, _read, options=("frame_rate_hz",))
