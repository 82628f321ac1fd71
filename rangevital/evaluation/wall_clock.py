"""Dating a reference whose clock states no time zone, or no date, with the help of the recording's start."""

from datetime import UTC, datetime

import numpy as np

from rangevital.evaluation.reference import Reference
from rangevital.io import dates
from rangevital.io.missing_option import MissingOptionError

_HOUR_S, _DAY_S = 3600, 86_400
_WHOLE_ZONES_H = range(-11, 15)
_OTHER_ZONES_H = -9.5, -3.5, -2.5, 3.5, 4.5, 5.5, 5.75, 6.5, 9.5, 10.5
_TOGETHER_S = 300.0  # Two devices that one person starts are started within this.


def dated(reference: Reference, start_unix_s: float, time_zone: str | None) -> Reference:
    """Return the reference with its `zero_unix_s`, for a recording that began at `start_unix_s`."""
    if reference.wall_clock is None:
        return reference
    local_s, is_aside = reference.wall_clock
    has_date = dates.has_date(local_s)
    if time_zone is None:
        ahead_s = local_s - start_unix_s
        if not has_date:
            ahead_s = (ahead_s + 11.5 * _HOUR_S) % _DAY_S - 11.5 * _HOUR_S
        time_zone, apart_s = _nearest_zone(ahead_s)
        fit = f"In {time_zone} it starts {abs(apart_s):.0f} s {'before' if apart_s < 0 else 'after'} the recording."
        if abs(apart_s) > _HOUR_S:
            raise MissingOptionError(
                f"{reference.name}: Its times have no time zone, and in none does it start near the recording. Check "
                "the file. Give --time-zone, such as Europe/Berlin, or another --sync.",
                "time_zone",
            )
        if not is_aside or abs(apart_s) > _TOGETHER_S:
            raise MissingOptionError(
                f"{reference.name}: Its times have no time zone. {fit} Give --time-zone, or another --sync.",
                "time_zone",
                [time_zone],
            )
        reference.notes.append(f"{reference.name} states no time zone. {fit} That zone was taken (see --time-zone).")

    zone = dates.parse_zone(time_zone)
    if not has_date:
        local_start_s = datetime.fromtimestamp(start_unix_s, zone).replace(tzinfo=UTC).timestamp()
        length_s = max(float(track.time_s[-1]) for track in reference.tracks.values())
        local_s += _DAY_S * round((local_start_s - local_s - length_s / 2) / _DAY_S)
    zero = dates.in_zone(datetime.fromtimestamp(local_s, UTC).replace(tzinfo=None), zone)
    if not has_date:
        reference.notes.append(f"The times of {reference.name} have no date. The recording gave it: {zero.date()}.")
    return reference._replace(zero_unix_s=zero.timestamp())


def _nearest_zone(ahead_s: float) -> tuple[str, float]:
    """Return the zone that best explains a clock so far ahead of UTC, and the seconds that it leaves."""
    close_h = [hours for hours in _OTHER_ZONES_H if abs(ahead_s - hours * _HOUR_S) < _TOGETHER_S]
    zones_h = np.array([*_WHOLE_ZONES_H, *close_h])
    zone_h = float(zones_h[np.abs(ahead_s - zones_h * _HOUR_S).argmin()])
    hours, minutes = divmod(round(abs(zone_h) * 60), 60)
    return f"{'-' if zone_h < 0 else '+'}{hours:02}:{minutes:02}", ahead_s - zone_h * _HOUR_S
