"""Why the rates of a result are withheld, for those who show it. A result that was stored without reasons has none."""

from collections import Counter
from itertools import groupby
from typing import NamedTuple

import xarray as xr

from rangevital import schema
from rangevital.schema import Vital

_TEXTS = {reason.value: text for reason, text in schema.REASON_TEXTS.items()}


class Withheld(NamedTuple):
    """Windows in a row whose rate is withheld for one reason."""

    start_s: float  # of the first window
    end_s: float  # of the last
    windows: int
    reason: str


def reason_text(reason: str) -> str:
    """Return a reason in words. One that only a later version knows is returned as it is."""
    return _TEXTS.get(reason, reason)


def window_reasons(person: xr.Dataset, vital: Vital) -> list[str]:
    """Return the reason of each window in one person's result. It is empty where the rate is given."""
    if schema.REASONS[vital] not in person:
        return [""] * person.sizes[schema.WINDOW]
    return [str(reason) for reason in person[schema.REASONS[vital]].values]


def count_reasons(person: xr.Dataset, vital: Vital) -> list[tuple[str, int]]:
    """Return each reason in one person's result with its number of windows, the commonest first."""
    return Counter(reason for reason in window_reasons(person, vital) if reason).most_common()


def withheld_stretches(person: xr.Dataset, vital: Vital) -> list[Withheld]:
    """Return the stretches without a rate in one person's result, in order of time."""
    start_s = person[schema.START].values
    end_s = person[schema.END].values
    stretches = []
    first = 0
    for reason, run in groupby(window_reasons(person, vital)):
        windows = len(list(run))
        if reason:
            stretches.append(Withheld(float(start_s[first]), float(end_s[first + windows - 1]), windows, reason))
        first += windows
    return stretches
