"""The axes of a stored array: as the user names them, or as its values suggest."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rangevital.errors import SettingsError, unknown_name
from rangevital.io.containers import Array

_SYNONYMS = {"frame": "time", "frames": "time", "samples": "sample", "channels": "channel", "chirps": "chirp"}
_MOST_CHANNELS = 16  # A longer axis is likelier to be chirps.
_LOOK_VALUES = 1 << 20


def parse_axes(text: str, shape: tuple[int, ...], allowed: Sequence[str]) -> list[str]:
    """Return a name for each axis from "range,time" or the like. Axes of length 1 may be left out, and get ""."""
    names = [_SYNONYMS.get(name, name) for name in text.lower().replace(" ", "").split(",")]
    for name in set(names) - set(allowed):
        raise unknown_name("axis", name, allowed)
    if len(names) != len(shape) and len(names) == sum(size != 1 for size in shape):
        given = iter(names)
        names = [next(given) if size != 1 else "" for size in shape]
    named = [name for name in names if name]
    is_pair = "iq" not in names or (len(names) == len(shape) and shape[names.index("iq")] == 2)
    if len(names) != len(shape) or len(set(named)) < len(named) or "time" not in names or not is_pair:
        raise SettingsError(
            f"The axes {text} do not fit the shape {shape}. Name each once, from {', '.join(allowed)}; one must be "
            "time, and iq has the length 2."
        )
    return names


def split_pairs(array: Array, text: str) -> Array:
    """Give I and Q an axis of their own if `text` names one that the array lacks.

    They then share an axis with the name before `iq` and alternate along it, or with the name after it as two halves.
    """
    names = text.lower().replace(" ", "").split(",")
    long = [axis for axis, size in enumerate(array.shape) if size != 1]
    if "iq" not in names or len(names) != len(long) + 1 or len(names) == len(array.shape) == 1 + len(long) > 2:
        return array
    if array.dtype.kind == "c" or not long:
        return array
    at = names.index("iq")
    alternate = at == len(names) - 1 or (at > 0 and names[at + 1] == "time")
    shared = at - alternate
    length, odd = divmod(array.shape[long[shared]], 2)
    if odd:
        raise SettingsError(
            f"The axes {text} ask for as many I as Q, but it has {2 * length + 1} values there. Leave out any column "
            "of times or counts, as in iq=2:9."
        )

    def take(key: tuple[slice, ...]) -> NDArray[Any]:
        own = [each for axis, each in enumerate(key) if axis != at]
        start, stop, _ = own[shared].indices(length)
        parts = []
        for part in range(2)[key[at]]:
            own[shared] = slice(part * length + start, part * length + stop)
            if alternate:
                own[shared] = slice(2 * start + part, 2 * stop, 2)
            by_axis = dict(zip(long, own, strict=True))
            values = array.take(tuple(by_axis.get(axis, slice(None)) for axis in range(len(array.shape))))
            parts.append(values.reshape([values.shape[axis] for axis in long]))
        return np.stack(parts, at)

    shape = [array.shape[axis] for axis in long]
    shape[shared] = length
    shape.insert(at, 2)
    return Array(tuple(shape), array.dtype, take)


def likeliest_axes(array: Array, samples: int | None = None) -> str | None:
    """Return axes to suggest where none are certain. `samples` is the length of a chirp, if that is known."""
    shape = array.shape
    free = [axis for axis, size in enumerate(shape) if size > 1]
    named = {}
    if array.dtype.kind != "c" and len(free) > 2:
        named = {axis: "iq" for axis in free[::-1] if shape[axis] == 2 and axis in (free[0], free[-1])}
        named = dict(list(named.items())[:1])
        free = [axis for axis in free if axis not in named]
    if not 2 <= len(free) <= 4:
        return None
    side = round(_LOOK_VALUES ** (1 / len(free)))
    values = np.nan_to_num(array.take(tuple(slice(0, side) for _ in shape)), posinf=0, neginf=0).astype(complex)
    long = [axis for axis in free if shape[axis] == samples] or [axis for axis in free if shape[axis] > _MOST_CHANNELS]
    if len(long) == 1 and shape[long[0]] != samples:  # That one is time.
        long = [axis for axis in free if axis not in long]
    change = {axis: float(np.mean(np.abs(np.diff(values, axis=axis)) ** 2)) for axis in long or free}
    change[max(change)] *= 2  # Fast time is usually last, so another axis must change clearly more.
    fast = max(change, key=change.__getitem__)
    named[fast] = "sample" if samples else "range"
    free.remove(fast)
    time = max(free, key=shape.__getitem__)
    if len(free) == 3:  # Frames are outermost: first in NumPy, and last in MATLAB.
        time = free[-1] if fast < free[0] else free[0]
    named[time] = "time"
    rest = sorted(set(free) - {time}, key=shape.__getitem__)
    is_chirps = len(rest) == 1 and shape[rest[0]] > _MOST_CHANNELS
    named |= zip(rest, ("chirp",) if is_chirps else ("channel", "chirp"), strict=False)
    return ",".join(named[axis] for axis in sorted(named))


def likeliest_time_axis(array: Array) -> int | None:
    """Return the axis that is both the longest and the one along which the values change least, or None.

    A room stays much the same from frame to frame, but not from range to range.
    """
    long = [axis for axis, size in enumerate(array.shape) if size > 1]
    if len(long) < 2:
        return long[0] if long else None
    longest = max(long, key=array.shape.__getitem__)
    side = round(_LOOK_VALUES ** (1 / len(long)))
    values = np.nan_to_num(array.take(tuple(slice(0, side) for _ in array.shape)), posinf=0, neginf=0).astype(complex)
    change = {axis: float(np.mean(np.abs(np.diff(np.abs(values), axis=axis)) ** 2)) for axis in long}
    # Channels can be nearly equal, and a few of them cannot be the frames of a recording.
    rivals = [axis for axis in long if axis != longest and array.shape[axis] > 32]
    return longest if all(change[longest] < change[axis] for axis in rivals) else None


class Arranged:
    """An array whose axes are brought into the `wanted` order, time first. An axis "iq" makes it complex."""

    def __init__(self, array: Array, axes: list[str], wanted: Sequence[str]) -> None:
        if "iq" in axes and array.dtype.kind == "c":
            raise SettingsError("Its array is complex already, so it has no axis iq. Leave that out of --axes.")
        self._array, self._axes = array, axes
        self.shape = tuple(array.shape[axes.index(name)] if name in axes else 1 for name in wanted)
        self.is_complex = array.dtype.kind == "c" or "iq" in axes
        self.frame_bytes = math.prod(array.shape) // max(self.shape[0], 1) * array.dtype.itemsize
        first = [axes.index(name) for name in (*wanted, "iq") if name in axes]
        self._order = first + [axis for axis in range(len(axes)) if axis not in first]

    def read(self, start: int, stop: int) -> NDArray[Any]:
        """Return frames: complex in single precision, and real ones as floats."""
        values = self._array.read(slice(start, stop), self._axes.index("time")).transpose(self._order)
        values = values.reshape(stop - start, *self.shape[1:], -1)
        if "iq" in self._axes:
            return (values[..., 0] + 1j * values[..., 1]).astype(np.complex64)
        return values[..., 0].astype(np.complex64 if self.is_complex else np.result_type(values.dtype, np.float32))
