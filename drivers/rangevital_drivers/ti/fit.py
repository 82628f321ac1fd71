"""Checks a capture's first words against its settings. The file has no header, so only its samples can object."""

from dataclasses import replace

import numpy as np
from scipy import signal

from rangevital.errors import FormatError
from rangevital_drivers.ti.decoder import Words, range_fft, unpack
from rangevital_drivers.ti.settings import Shape

LAYOUTS = {"2-lane-iq": (2, False), "2-lane-qi": (2, True), "4-lane-iq": (4, False), "4-lane-qi": (4, True)}
_CLEAR_DB = 10.0  # Real captures put 17 to 36 dB more power in the near half of the ranges than in the far half.
_REMEDY = "The .cfg is probably not this capture's. Give the right one with --config."


def with_layout(shape: Shape, layout: str) -> Shape:
    """Return the shape with the lanes and I/Q order of a name in `LAYOUTS`."""
    lanes, q_first = LAYOUTS[layout]
    return replace(shape, lanes=lanes, q_first=q_first)


def clearer_layout(words: Words, shape: Shape) -> str | None:
    """Return the layout that the samples plainly have, if they contradict that of `shape`.

    A wrong I/Q order mirrors the range spectrum, and a wrong lane count repeats it: both fill its far half.
    """
    if not shape.is_complex:
        return None
    near_db = {layout: _near_over_far_db(words, with_layout(shape, layout)) for layout in LAYOUTS}
    best = max(near_db, key=near_db.__getitem__)
    stated_db = _near_over_far_db(words, shape)
    return best if near_db[best] > _CLEAR_DB and near_db[best] > stated_db + _CLEAR_DB else None


def _near_over_far_db(words: Words, shape: Shape) -> float:
    loops = min(64, len(words) // shape.loop_words)
    if not loops or (shape.lanes == 2 and shape.samples % 2):
        return 0.0
    bins = range_fft(unpack(words[: loops * shape.loop_words], replace(shape, loops=1)))
    power = (np.abs(bins) ** 2).reshape(-1, shape.samples).sum(axis=0)
    half = shape.samples // 2
    return float(10 * np.log10((power[2:half].sum() + 1e-9) / (power[half:-1].sum() + 1e-9)))


def check_periods(words: Words, shape: Shape) -> None:
    """Raise FormatError if the words repeat at another length than a loop, or change at other places than frames."""
    _check_loop_length(words[: max(1 << 18, 4 * shape.loop_words)], shape)
    _check_loop_count(words, shape)


def _check_loop_length(words: Words, shape: Shape) -> None:
    """A room barely changes from one loop to the next, so the words do not either."""
    if len(words) < 3 * shape.loop_words or not words.std():
        return
    loops = unpack(words[: len(words) // shape.loop_words * shape.loop_words], replace(shape, loops=1))
    # A fast target turns its phase from loop to loop, which the size of the complex correlation overlooks.
    turned = abs(np.vdot(loops[:-1], loops[1:])) / (np.linalg.norm(loops[:-1]) * np.linalg.norm(loops[1:]) + 1e-30)
    level = words.astype(np.float32) - np.float32(words.mean())
    lags = np.arange(len(words) // 2)
    likeness = signal.correlate(level, level, method="fft")[len(words) - 1 + lags] / (len(words) - lags) / words.var()
    likeness[:64] = 0  # One beat tone resembles itself over a few samples.
    period = int(np.argmax(likeness > 0.97 * likeness.max()))
    # A lone moving echo changes between frames; with one loop a frame, only its receivers are then alike.
    explained = (
        shape.loops == 1 and period % (shape.samples * (1 + shape.is_complex)) == 0 and period < shape.loop_words
    )
    if (
        likeness.max() > 0.9
        and max(likeness[shape.loop_words], turned) < min(likeness.max(), 1) - 0.1
        and not explained
    ):
        raise FormatError(
            f"Its samples repeat every {period} words, but {shape.chirps} chirps of {shape.receivers} receivers and "
            f"{shape.samples} samples take {shape.loop_words}. {_REMEDY}"
        )


def _check_loop_count(words: Words, shape: Shape) -> None:
    """A person moves between frames, not between loops. A wrong loop count would scale every rate."""
    loops = words[: len(words) // shape.loop_words * shape.loop_words].reshape(-1, shape.loop_words)
    if len(loops) < 16:
        return
    change = np.log(np.mean(np.diff(loops[:, :2048].astype(np.float32), axis=0) ** 2, axis=1) + 1e-3)
    if not change.std():
        return
    place = np.arange(1, len(loops))
    counts = range(2, min(256, len(loops) // 8 + 1))
    fit = {count: np.corrcoef(change, place % count == 0)[0, 1] for count in counts}
    best = max(fit, key=fit.__getitem__)
    if fit[best] > 0.6 and fit[best] > fit.get(shape.loops, 0) + 0.15:
        raise FormatError(
            f"Its samples change every {best} loops, as at a new frame, but frameCfg says {shape.loops}. {_REMEDY}"
        )
