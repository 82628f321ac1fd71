"""Checks a capture's first words against its settings. The file has no header, so only its samples can object."""

from dataclasses import replace

import numpy as np
from scipy import signal

from rangevital.dsp.arrays import Complex, Real
from rangevital.errors import FormatError
from rangevital_drivers.fmcw import range_fft
from rangevital_drivers.ti.decoder import Words, is_whole, unpack
from rangevital_drivers.ti.settings import Settings, Shape

LAYOUTS = {
    f"{lanes}-lane-{order}{'-reordered' * reordered}": (lanes, order == "qi", reordered)
    for reordered in (False, True)
    for lanes in (2, 4)
    for order in ("iq", "qi")
}
_CLEAR_DB = 10.0  # Real captures put 17 to 36 dB more power in the near half of the ranges than in the far half.
_MOST_ANTENNAS = 16  # pairs of a transmitter and a receiver on one chip
_ERRATIC_RAD = 0.5  # At 60 GHz and 20 frames a second, this takes an acceleration of 80 mm/s², kept up.
_REMEDY = "The .cfg is probably not this capture's. Give the right one with --config."


def with_layout(shape: Shape, layout: str) -> Shape:
    """Return the shape with the lanes and order of a name in `LAYOUTS`."""
    lanes, q_first, reordered = LAYOUTS[layout]
    return replace(shape, lanes=lanes, q_first=q_first, reordered=reordered)


def clearer_layout(words: Words, shape: Shape) -> str | None:
    """Return the layout that the samples plainly have, if they contradict that of `shape`.

    A wrong I/Q order mirrors the range spectrum, and a wrong lane count repeats it: both fill its far half.
    """
    if not shape.is_complex:
        return None
    near_db = {layout: near_over_far_db(words, with_layout(shape, layout)) for layout in LAYOUTS}
    best = max(near_db, key=near_db.__getitem__)
    stated_db = near_over_far_db(words, shape)
    return best if near_db[best] > _CLEAR_DB and near_db[best] > stated_db + _CLEAR_DB else None


def check_spectrum(words: Words, shape: Shape) -> None:
    """Raise FormatError if samples that are said to be real are plainly complex."""
    if not shape.is_complex:
        # Real samples taken for complex ones keep a ghost within 8 dB, but only on two lanes.
        halved = replace(shape, is_complex=True, samples=shape.samples // 2)
        if shape.lanes == 2 and shape.samples % 4 == 0 and abs(near_over_far_db(words, halved)) > _CLEAR_DB + 5:
            raise FormatError(f"Its samples are complex, but adcCfg says real. {_REMEDY}")


def has_far_ghosts(words: Words, shape: Shape) -> bool:
    """Tell whether the far half of the ranges holds echoes as strong as the near half, as misread samples do."""
    if not shape.is_complex:
        return False
    power = _range_power(words, shape)
    echoes, half = np.where(power > 10 * np.median(power), power, 0), shape.samples // 2
    return bool(echoes[half:-1].sum() > echoes[2:half].sum() / 2)


def near_over_far_db(words: Words, shape: Shape) -> float:
    """Return how much more power the near half of the ranges has than the far half."""
    power, half = _range_power(words, shape), shape.samples // 2
    return float(10 * np.log10((power[2:half].sum() + 1e-9) / (power[half:-1].sum() + 1e-9)))


def _range_power(words: Words, shape: Shape) -> Real:
    loops = _some_loops(words, shape)
    if not len(loops) or ((shape.lanes == 2 or shape.reordered) and shape.samples % 2):
        return np.zeros(shape.samples)
    return (np.abs(range_fft(unpack(loops, replace(shape, loops=1)))) ** 2).reshape(-1, shape.samples).sum(axis=0)


def _some_loops(words: Words, shape: Shape) -> Words:
    return _loops(_after_zeros(words, shape), shape)[:64]


def _loops(words: Words, shape: Shape) -> Words:
    return words[: len(words) // shape.loop_words * shape.loop_words].reshape(-1, shape.loop_words)


def _after_zeros(words: Words, shape: Shape) -> Words:
    """Pass over the loops that were lost at the start of the capture."""
    if words[: shape.loop_words].any() or not len(words):
        return words
    return words[(int(np.argmax(words != 0)) // shape.loop_words + 1) * shape.loop_words :]


def check_periods(words: Words, settings: Settings) -> None:
    """Raise FormatError if the words repeat at another length than a loop, or change at other places than frames."""
    shape = settings.shape
    _check_loop_length(_after_zeros(words, shape)[: max(1 << 18, 4 * shape.loop_words)], shape)
    loops = _loops(words, shape)
    if len(loops) >= 16:
        rows = np.where(is_whole(loops)[:, np.newaxis], loops[:, :2048].astype(np.float32), np.float32(np.nan))
        changes = [np.mean((rows[lag:] - rows[:-lag]) ** 2, axis=1) for lag in (1, 2, 4)]
        if all(np.isfinite(change).sum() >= 12 for change in changes):
            _check_loop_count(changes[0], shape)
            _check_pauses(changes, settings)


def _check_loop_length(words: Words, shape: Shape) -> None:
    """A room barely changes from one loop to the next, so the words do not either."""
    if len(words) < 3 * shape.loop_words or not words.std():
        return
    level = words.astype(np.float32) - np.float32(words.mean())
    lags = np.arange(len(words) // 2)
    likeness = signal.correlate(level, level, method="fft")[len(words) - 1 + lags] / (len(words) - lags) / words.var()
    likeness[:64] = 0  # One beat tone resembles itself over a few samples.
    period = int(np.argmax(likeness > 0.97 * likeness.max()))
    if likeness.max() <= 0.9:
        return
    least_likeness = min(likeness.max(), 1) - 0.1
    steps = _loop_steps(words, shape)
    is_unlike = _loop_likeness(steps, shape, period) < least_likeness
    # Antennas see one room with different phases, so a "loop" that is one antenna's share resembles the next too.
    could_be_antennas = period <= _MOST_ANTENNAS * shape.loop_words and likeness[shape.loop_words] < least_likeness
    if is_unlike or (could_be_antennas and _turns_erratically(steps, shape)):
        raise FormatError(
            f"Its samples repeat every {period} words, but {shape.chirps} chirps of {shape.receivers} receivers and "
            f"{shape.samples} samples take {shape.loop_words}. {_REMEDY}"
        )


def _loop_steps(words: Words, shape: Shape) -> Complex:
    """Return each loop's correlation with the next: its size is their likeness, and its angle the turn of phase."""
    bins = range_fft(unpack(_loops(words, shape), replace(shape, loops=1)))
    rows = bins[..., : shape.samples if shape.is_complex else shape.samples // 2].reshape(len(bins), -1)
    rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-30)
    steps: Complex = np.sum(rows[1:] * rows[:-1].conj(), axis=1)
    return steps


def _turns_erratically(steps: Complex, shape: Shape) -> bool:
    """Tell whether the phase jumps about from loop to loop. A body keeps its speed, and so turns it evenly."""
    # The step across a frame's pause is larger. Where those are many, compare the same place in the next frame.
    lag = 1 if shape.loops > 4 else shape.loops
    changes = steps[lag:] * steps[:-lag].conj()
    changes = changes[changes != 0]  # lost packets
    return len(changes) >= 8 and bool(np.median(np.abs(np.angle(changes))) > _ERRATIC_RAD)


def _loop_likeness(steps: Complex, shape: Shape, period: int) -> float:
    """Return how alike loops in a row are in the calmest periods, up to 1, whatever phase a mover turned by."""
    pairs = np.abs(steps)
    span = min(len(pairs), period // shape.loop_words + 1)  # Of a loop that is too short, some pairs agree by chance.
    return float(np.quantile(np.lib.stride_tricks.sliding_window_view(pairs, span).min(axis=1), 0.9))


def _check_loop_count(change: Real, shape: Shape) -> None:
    """A person moves between frames, not between loops. A wrong loop count would scale every rate."""
    place = 1 + np.flatnonzero(np.isfinite(change))
    level = np.log(change[place - 1].astype(float) + 1e-3)
    starts = {count: place % count == 0 for count in range(2, min(256, (len(change) + 1) // 8 + 1))}
    if np.ptp(level) < 1e-6:
        return
    fit = {count: np.corrcoef(level, at)[0, 1] for count, at in starts.items() if 0 < at.sum() < len(at)}
    best = max(fit, key=fit.__getitem__, default=0)
    if fit and fit[best] > 0.6 and fit[best] > fit.get(shape.loops, 0) + 0.15:
        raise FormatError(
            f"Its samples change every {best} loops, as at a new frame, but frameCfg says {shape.loops}. {_REMEDY}"
        )


def _check_pauses(changes: list[Real], settings: Settings) -> None:
    """Slow motion shows most across the pause between frames. If it shows alike after every loop, each is a frame."""
    shape = settings.shape
    pause_loops = 1 / (settings.frame_rate_hz * shape.chirps * settings.chirp_period_s) - shape.loops
    crosses = np.arange(1, len(changes[0]) + 1) % shape.loops == 0
    across, within = (change[np.isfinite(change)] for change in (changes[0][crosses], changes[0][~crosses]))
    if pause_loops < 3 or min(len(across), len(within)) < 8:
        return
    after_1, after_2, after_4 = (np.nanmedian(change) for change in changes)
    if after_4 > 1.3 * after_2 > 1.3**2 * after_1 and 1 / 1.5 < across.mean() / (within.mean() + 1e-9) < 1.5:
        raise FormatError(
            f"Its samples change as much inside a frame of {shape.loops} loops as between two, so its frames are "
            f"shorter than {2 * shape.frame_words} bytes. {_REMEDY}"
        )
