"""Dates and times of day in any common spelling. What could be read in two ways is refused, not guessed."""

import itertools
import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np

from rangevital.dsp.arrays import Real
from rangevital.errors import SettingsError, unknown_name
from rangevital.io.missing_option import MissingOptionError

_MONTHS = "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"
_MONTH = f"(?:{'|'.join(_MONTHS)})[a-z]*\\.?"
_DATE = rf"\d{{1,4}}(?:-\d\d?-|/\d\d?/|\.\d\d?\.)\d{{1,4}}|\d\d?[ -]{_MONTH}[ -]\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}}"
_MOMENT = (
    rf"(?<![\d:.])(?:(?P<date>{_DATE})(?P<between>T|,? +|\"?[,;\t]\"?))?"
    r"(?P<clock>\d\d?:\d\d(?::\d\d)?)(?P<part>[MARKS]\d+)?"
    rf"(?: ?(?P<half>[ap])\.?m\b\.?)?(?(date)|(?: (?P<date_after>{_DATE})(?![\d:]| \d\d?:))?)"
    r"(?P<zone>Z\b|SPACE[+-]\d\d:?\d\d\b| (?-i:[A-Z]{1,3}T|UTC)\b)?(?![\d:])"
)
_LOCAL_US = 4 * 10**15  # added to a time without a zone, which puts it beyond any Unix time
_DAY_S = 86_400
_NO_DATE = date(2001, 9, 10)  # given to a time of day alone: the first whole day that passes for a Unix time
_UNITS_S = {
    1e-3: "ms msec msecs millis millisec millisecs millisecond milliseconds",
    1e-6: "us µs μs usec µsec μsec micros microsec microsecs microsecond microseconds",
    1e-9: "ns nsec nanosec nanosecond nanoseconds",
    60.0: "min mins minutes",
    3600.0: "hours hrs",
}


def _moments(decimal_marks: str = ".", *, spaced_offsets: bool = True) -> re.Pattern[str]:
    return re.compile(_MOMENT.replace("MARKS", decimal_marks).replace("SPACE", " ?" * spaced_offsets), re.IGNORECASE)


def parse_zone(text: str) -> tzinfo:
    """Return the zone UTC, an offset such as +01:00, or a name such as Europe/Berlin."""
    if text.upper() in ("Z", "UTC", "GMT"):
        return UTC
    if offset := re.fullmatch(r"(?:UTC)?([+-])(1[0-4]|0?\d):?([0-5]\d)?", text):
        return timezone(int(f"{offset[1]}1") * timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)))
    try:
        if "/" in text:
            return ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        pass
    raise SettingsError(f"The time zone {text!r} is ambiguous or unknown. Give one like Europe/Berlin, +01:00 or UTC.")


def in_zone(local: datetime, zone: tzinfo) -> datetime:
    """Return a local time with its zone, unless the clocks were changed just then."""
    if local.replace(tzinfo=zone).utcoffset() != local.replace(tzinfo=zone, fold=1).utcoffset():
        raise SettingsError(f"{local} is ambiguous in {zone}, as the clocks changed. Give the zone as an offset.")
    return local.replace(tzinfo=zone)


def as_numbers(lines: Sequence[str], zone: str | None = None, order: str | None = None) -> list[str]:
    """Write every moment as whole microseconds, which `clock_seconds` reads. `order` is dmy or mdy."""
    if order not in (None, "dmy", "mdy"):
        raise unknown_name("--date-order", order, ("dmy", "mdy"))
    timed = [line for line in lines if ":" in line]
    marks = ".," if any(";" in line or "\t" in line for line in timed[-3:]) else "."
    # After a space, -1234 is a zone only if it is the same on every line. Else it is a sample.
    zones = {found["zone"] for line in timed[-1000:] if (found := _moments(marks).search(line))}
    is_zone = len(zones) < 2 or all(re.fullmatch(r" [+-]\d\d(:\d\d|00|30)", zone or "") for zone in zones)
    pattern = _moments(marks, spaced_offsets=is_zone)
    stated = parse_zone(zone) if zone else None
    order = order or date_order(timed)

    def number(found: re.Match[str]) -> str:
        day_text = found["date"] or found["date_after"]
        hour, minute, second = [*map(int, found["clock"].split(":")), 0][:3]
        if found["part"] and found["clock"].count(":") == 1 and not day_text:  # a spreadsheet's mm:ss.f
            hour, minute, second = *divmod(hour, 60), minute
        hour = hour % 12 + 12 * (found["half"].lower() == "p") if found["half"] else hour
        try:
            day = _date(day_text, order) if day_text else _NO_DATE
            local = datetime.combine(day, time(hour, minute, second))
        except ValueError:
            return found[0]
        own = (found["zone"] or "").strip()
        known = (
            stated
            if not own or (stated and own.isalpha() and own.upper() not in ("Z", "UTC", "GMT"))
            else parse_zone(own)
        )
        moment = in_zone(local, known if known and day_text else UTC)
        value = round(1e6 * float(f"0.{(found['part'] or '.')[1:]}0")) + 10**6 * int(moment.timestamp())
        value += _LOCAL_US * (not (known and day_text))
        is_own_cell = found["between"] and found["between"].strip('"') in (",", ";", "\t")
        return f"{value}{found['between']}{value}" if is_own_cell else str(value)

    return [pattern.sub(number, line) if ":" in line else line for line in lines]


def date_order(lines: Sequence[str]) -> str:
    """Tell from all the dates in some lines whether the day or the month comes first. With points, it is the day."""
    pattern = _moments()
    dates = {found["date"] or found["date_after"] for line in lines for found in pattern.finditer(line)} - {None}
    parts = {
        text: [int(part) for part in re.split(r"[-/.]", text)] for text in dates if not re.search("[a-zA-Z]", text)
    }
    open_ = {text: pair[:2] for text, pair in sorted(parts.items()) if pair[0] < 100 and pair[0] != pair[1]}
    if any(second > 12 for _, second in open_.values()):
        return "mdy"
    if open_ and not any(first > 12 or "." in text for text, (first, _) in open_.items()):
        raise MissingOptionError(
            f"The date {next(iter(open_))} is ambiguous. Give --date-order dmy or mdy, or write 2026-12-31.",
            "date_order",
            ("dmy", "mdy"),
        )
    return "dmy"


def _date(text: str, order: str) -> date:
    month = next((number for number, name in enumerate(_MONTHS, 1) if name in text.lower()), None)
    numbers = [int(part) for part in re.findall(r"\d+", text)]
    if month:
        day, year = numbers
    elif numbers[0] > 99:
        year, month, day = numbers
    else:
        day, month, year = numbers if order == "dmy" else (numbers[1], numbers[0], numbers[2])
    return date(year + 2000 * (year < 100), month, day)


def parse_moment(text: str, zone: str | None = None, order: str | None = None) -> float:
    """Return the Unix time of a date with a time of day, and with a zone unless that is given."""
    number = as_numbers([re.sub(r"(?<=:\d\d),", ".", text.strip())], zone, order)[0]
    if not number.isdigit() or clock_seconds(np.array([float(number)]))[1] != "utc":
        raise SettingsError(
            f"{text!r} is no date with a time and a time zone. Write it like 2026-12-31T14:30:00+01:00."
        )
    return int(number) / 1e6


def clock_seconds(stamps: Real, unit_s: float | None = None) -> tuple[Real, Literal["utc", "local", "own"]]:
    """Return stamps in seconds, and what they count from. Unix time shows its unit by its size."""
    first = float(next(iter(stamps[np.isfinite(stamps)]), 0))
    if 1e15 < first - _LOCAL_US < 5e15 and first < 9e15:
        known = (stamps > _LOCAL_US + 1e15) & (stamps < 9e15)  # A bare number among dates is no time.
        local_s = np.where(known, (stamps - _LOCAL_US) / 1e6, np.nan)
        steps_s = np.diff(local_s[known], prepend=local_s[known][0])
        local_s[known] += _DAY_S * np.cumsum(steps_s < -_DAY_S / 2)
        return local_s, "local"
    unix_unit_s = next((unit for unit in (1, 1e-3, 1e-6, 1e-9) if 1e9 < first * unit < 5e9), None)
    if unix_unit_s and unit_s and unix_unit_s > unit_s:
        unix_unit_s = None  # A device that has run for long counts that far in its own small unit.
    return stamps * (unix_unit_s or unit_s or 1.0), "utc" if unix_unit_s else "own"


def has_date(local_s: float) -> bool:
    """Tell whether a local time from `clock_seconds` was written with its date."""
    return datetime.fromtimestamp(local_s, UTC).date() != _NO_DATE


def unit_of_time_s(words: Sequence[str]) -> float | None:
    """Return the unit that the words of a column's name state, other than seconds."""
    joined = [first + second for first, second in itertools.pairwise(words) if first in ("milli", "micro", "nano")]
    found = (unit_s for word in (*joined, *words) for unit_s, names in _UNITS_S.items() if word in names.split())
    return next(found, None)


def utc_text(unix_s: float) -> str | None:
    """Return a `start_time`, or None for a clock that was never set."""
    is_set = 1e9 < unix_s < 5e9
    return datetime.fromtimestamp(unix_s, UTC).isoformat().replace("+00:00", "Z") if is_set else None


def utc_of(text: object) -> str | None:
    """Return a `start_time` from ISO 8601 text, or None if that is unreadable or has no time zone."""
    try:
        moment = datetime.fromisoformat(str(text))
        return utc_text(moment.timestamp()) if moment.tzinfo else None
    except (ValueError, OverflowError):
        return None
