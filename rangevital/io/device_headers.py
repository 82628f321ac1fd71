"""The headers that reference devices put above their samples, rewritten as plain tables."""

import csv
import json
import re
from typing import Any, NamedTuple

from rangevital.errors import FormatError
from rangevital.io import dates
from rangevital.io.text import count, member, setting

_LOOK_LINES = 40
_PADDING = ' \t,;"'  # what a spreadsheet adds to a short line
_NUMBER = r"\d{1,12}(?:[.,]\d{1,20})?(?:e[+-]?\d{1,2})?"
_EMPATICA_START = r"[1-4]\d{9}(?:[.,]\d+)?|\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(?:\.\d+)?"
_EMPATICA_SIGNALS = {1.0: "HR", 64.0: "BVP"}  # by their sample rates
_STATED_RATE = re.compile(
    rf"\b(?:fs|sampl(?:e|ing)[ _]?(?:rate|frequency))(?: ?[(\[]hz[)\]])?[\s:=,;\"]{{1,9}}({_NUMBER})"
    r" ?(k?hz)?[\s,;\"]*$",
    re.IGNORECASE,
)


class Layout(NamedTuple):
    """A table with a row of names, and what the header stated about it."""

    lines: list[str]
    rate_hz: float | None = None
    start: str | None = None  # a date and a time, with a zone if the device states one
    date_order: str | None = None
    counter: str | None = None  # the column that counts the samples, and so shows lost ones
    slow_counts: tuple[tuple[str, int], ...] = ()  # channels with fewer samples than the others


def plain_layout(lines: list[str]) -> Layout:
    """Recognise a device by its header. Any other table stays as it is."""
    top = [line.strip(_PADDING) for line in lines[:_LOOK_LINES]] + ["", ""]
    for recognise in (_opensignals, _biopac, _empatica, _polar_flow):
        if layout := recognise(lines, top):
            return layout
    for line in top:
        if stated := _STATED_RATE.search(line[:200]):
            scale = 1000 if (stated[2] or "").lower() == "khz" else 1
            return Layout(lines, scale * setting(stated[1], "The header's sample rate", 1e-6))
    return Layout(lines)


def _delimiter(line: str) -> str:
    return next((mark for mark in "\t;,| " if mark in line), "\t")


def _header(names: list[str], delimiter: str) -> str:
    space = "_" if delimiter == " " else " "
    return delimiter.join(space.join(re.findall(r'[^\s,;|="]+', name)) for name in names)


def _empatica(lines: list[str], top: list[str]) -> Layout | None:
    """E4: the start in UTC, then the sample rate. Intervals have the word IBI beside the start, and no rate."""
    first = re.fullmatch(rf'({_EMPATICA_START})(?:"?([,;\t]) ?"?(IBI|\1.*))?', top[0])
    if not first:
        return None
    start = first[1] + "Z" if ":" in first[1] else dates.utc_text(setting(first[1], "The start"))
    if first[3] == "IBI":
        return Layout([_header(["time", "IBI"], first[2]), *lines[1:]], start=start)
    rate = re.fullmatch(r"([1-9]\d{0,3})(?:[.,]0+)?" + (r"[,;\t].*" if first[2] else ""), top[1])
    if not rate:
        return None
    name = _EMPATICA_SIGNALS.get(float(rate[1]))
    if name is None or first[2]:
        raise FormatError(
            f"It has the header of an Empatica file with {rate[1]} samples a second, which holds no heartbeat. "
            "Give IBI.csv, BVP.csv or HR.csv."
        )
    samples = [line.strip(_PADDING).replace(",", ".") for line in lines[2:]]
    rows = [f"{number}\t{sample}" for number, sample in enumerate(samples) if sample]
    return Layout([f"sample\t{name}", *rows], float(rate[1]), start, counter="sample")


def _biopac(lines: list[str], top: list[str]) -> Layout | None:
    """AcqKnowledge: the period, a name and a unit for each channel, the channels' labels, and their sample counts."""
    periods = (re.match(rf"({_NUMBER}) ?(\w+)/sample", line) for line in top[:-1])
    at, period = next(((at, found) for at, found in enumerate(periods) if found), (0, None))
    stated = re.fullmatch(r"(\d+) channels?", top[at + 1])
    if not (period and stated):
        return None
    unit_s = 1.0 if period[2].lower() in ("s", "sec") else dates.unit_of_time_s([period[2].lower()])
    if unit_s is None:
        raise FormatError(f"Its sample period {period[0]!r} has an unknown unit. Export it again, in msec/sample.")
    period_s = unit_s * setting(period[1], "BIOPAC's sample period", 1e-9)
    channel_count = count(stated[1], "BIOPAC's number of channels", 1, 1000)
    labels_at = at + 2 + 2 * channel_count
    if len(lines) < labels_at + 3:
        raise FormatError(f"It ends within BIOPAC's header of {channel_count} channels. Export it again.")

    delimiter = _delimiter(lines[labels_at])
    labels = [cell.strip(_PADDING) for cell in lines[labels_at].rstrip(_PADDING).split(delimiter)]
    if len(labels) - channel_count not in (0, 1) or not re.fullmatch(r"(?i)CH ?\d+", labels[-1]):
        raise FormatError(
            f"Its line {labels_at + 1}, {lines[labels_at][:60]!r}, should label BIOPAC's {channel_count} channels, "
            "as in CH1. Export it again with its header."
        )
    described = [line.strip(_PADDING) for line in lines[at + 2 : labels_at]]
    names = []
    for name, unit, label in zip(described[::2], described[1::2], labels[-channel_count:], strict=True):
        names.append(f"{name} bpm {label}" if unit.lower() == "bpm" else f"{name} {label}")
    time_names = [f"time {'hours' if unit.lower() == 'hr' else unit}" for unit in labels[:-channel_count]]

    cells = [cell.strip(_PADDING) for cell in lines[labels_at + 1].strip(_PADDING).split(delimiter)]
    found = [re.fullmatch(r"([1-9]\d{0,11})( samples)?", cell) for cell in cells]
    counts = [int(each[1]) for each in found if each]
    has_counts = len(counts) == len(cells) == channel_count
    slow = [(_header([name], delimiter), own) for name, own in zip(names, counts, strict=False) if own < max(counts)]
    starts = (line.partition(":")[2] for line in top[:at] if line.lower().startswith("recording on:"))
    return Layout(
        [_header(time_names + names, delimiter), *lines[labels_at + 1 + has_counts :]],
        1 / period_s,
        next(starts, None),
        slow_counts=tuple(slow) if has_counts else (),
    )


def _opensignals(lines: list[str], top: list[str]) -> Layout | None:
    """BITalino and biosignalsplux: one line of JSON describes each device, and their columns lie side by side."""
    if not (top[0].startswith("#") and "OpenSignals" in top[0]):
        return None
    try:
        devices = list(json.loads(top[1].lstrip("# ")).values())
        devices.sort(key=lambda device: device.get("position", 0))
        names = [name for device in devices for name in _opensignals_names(device)]
        rates_hz = {setting(device["sampling rate"], "OpenSignals' sampling rate", 1e-6) for device in devices}
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        raise FormatError(f"Its line 2 is no whole OpenSignals header ({error!r}). Export it again.") from error
    rows = [line for line in lines if line and not line.startswith("#")]
    if len(rates_hz) != 1 or not rows:
        raise FormatError(
            f"It has {len(rows)} samples, at {sorted(rates_hz)} a second. Export one device with samples."
        )
    middle = rows[len(rows) // 2]
    delimiter = _delimiter(middle)
    if (width := len(middle.strip(_PADDING).split(delimiter))) != len(names):
        raise FormatError(f"Its header lists {len(names)} columns, and its rows have {width}. Export it again.")
    if len(devices) > 1:
        names = [f"{name} {place}" for place, name in enumerate(names, 1)]
    day, clock = member(devices[0], "date"), member(devices[0], "time")
    # OpenSignals writes no leading zeros, as in 14:30:0.5.
    start = re.sub(r":(\d)(?!\d)", r":0\1", f"{day} {clock}") if day and clock else None
    counter = names[0] if names[0].startswith("nSeq") else None
    return Layout([_header(names, delimiter), *rows], rates_hz.pop(), start, counter=counter)


def _opensignals_names(device: dict[str, Any]) -> list[str]:
    """The last columns are the sensors'. Their kinds may end in the board's name, as in ECGBIT."""
    columns = [str(column) for column in device["column"]]
    sensors = [re.sub("BIT(REV)?$", "", str(sensor)) for sensor in device["sensor"]]
    first = len(columns) - len(sensors)
    return columns[:first] + [f"{sensor} {column}" for sensor, column in zip(sensors, columns[first:], strict=True)]


def _polar_flow(lines: list[str], top: list[str]) -> Layout | None:
    """Two rows sum up the session, with its date and start. Below them is a table with elapsed times."""
    if not re.match(r"Name\W+Sport\W+Date\W+Start time", top[0]):
        return None
    try:
        summary = dict(zip(*csv.reader(lines[:2], delimiter=_delimiter(top[0])), strict=False))
        day, clock = summary["Date"], summary["Start time"]
    except (csv.Error, KeyError, ValueError) as error:
        raise FormatError("Its line 2 lacks the date and start of Polar's summary. Export it again.") from error
    # Polar puts the day first. A date with slashes has been through a spreadsheet.
    return Layout(lines[2:], start=f"{day} {clock}", date_order="dmy" if "-" in day else None)
