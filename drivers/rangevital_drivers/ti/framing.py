"""Finding the frames in bare samples that start in the middle of one, or lost bytes on the way.

The samples have no marks. But a beat signal is predictable except where a chirp begins, and a room changes more from
one frame to the next than within one.
"""

import bisect
import itertools
from dataclasses import replace

import numpy as np

from rangevital.errors import FormatError
from rangevital.io.stream import Stream
from rangevital_drivers.ti import fit
from rangevital_drivers.ti.decoder import is_whole, unpack
from rangevital_drivers.ti.settings import Shape

_ORDER = 6  # tones that the predictor follows
_CLEAR = 8.0  # times the usual error of prediction
_LOOK_WORDS = 1 << 21
_PROBE_ROWS, _PROBES, _MOST_BREAKS = 8, 64, 50


def realign(stream: Stream, shape: Shape, notes: list[str]) -> Stream:
    """Return the stream with its whole frames at multiples of the frame size. Only clear signs change it."""
    size, margin = 2 * shape.frame_words, _PROBE_ROWS * _row(shape)
    parts: list[tuple[int, int, int]] = []  # new place, old place, size
    start = 0
    while stream.size - start >= 3 * size and (chirp := _chirp_start(stream, start, shape)) is not None:
        if len(parts) > _MOST_BREAKS:
            raise FormatError(f"Bytes are missing at over {_MOST_BREAKS} places, or its .cfg is another's. Check that.")
        slip = _first_slip(stream, start + chirp, shape)
        end = stream.size if slip is None else slip - _row(shape)
        first = start + chirp + _frame_start(stream, start + chirp, end, shape)
        # The lost bytes are taken to be less than a frame, so the gap is rounded up.
        place = parts[-1][0] + -(-(first - parts[-1][1]) // size) * size if parts else 0
        parts.append((place, first, max(0, (end - first) // size) * size))
        start = stream.size if slip is None else slip + margin
    if not any(part[2] for part in parts) or (len(parts) == 1 and not parts[0][1] and slip is None):
        return stream
    if parts[0][1]:
        notes.append(f"It starts in the middle of a frame; its first {parts[0][1]} bytes were left out.")
    if len(parts) > 1 or slip is not None:
        notes.append(
            f"Bytes are missing, first near byte {parts[0][1] + parts[0][2]}. Each loss is taken as less than a frame; "
            "after a longer one, the times are too early."
        )
    return stream.rearranged(parts)


def _first_slip(stream: Stream, at: int, shape: Shape) -> int | None:
    """Return where the chirps that begin at `at` first seem out of step. The loss lies within the next few."""
    row = _row(shape)
    probes = np.linspace(0, (stream.size - at) // row - _PROBE_ROWS - 1, _PROBES).astype(int).tolist()
    for good, bad in itertools.pairwise(probes):
        if not _holds(stream, at + bad * row, shape):
            slipped = bisect.bisect_left(range(bad), True, good, key=lambda k: not _holds(stream, at + k * row, shape))
            return at + slipped * row
    return None


def starts_late(stream: Stream, shape: Shape) -> bool:
    """Tell whether the first byte is plainly not that of a chirp."""
    return not _holds(stream, 0, shape)


def _row(shape: Shape) -> int:
    """The bytes from one start of a chirp to the next: of one receiver on two lanes, and of all on four."""
    return 2 * shape.loop_words // shape.chirps // (1 if shape.lanes == 4 else shape.receivers)


def _holds(stream: Stream, at: int, shape: Shape) -> bool:
    """Tell whether nothing speaks against a chirp that begins at this byte."""
    return not _chirp_start(stream, at, shape)


def _chirp_start(stream: Stream, at: int, shape: Shape) -> int | None:
    """Return the bytes from `at` to the next start of a chirp, or None if the samples do not show it."""
    group = 2 * shape.lanes * (1 + shape.is_complex)
    span = _PROBE_ROWS * _row(shape)
    rows = replace(shape, loops=1, chirps=1, receivers=4 if shape.lanes == 4 else 1)
    data = stream.read(at, at + span + group).tobytes()
    tries = [np.frombuffer(data[skip : skip + span], "<i2") for skip in range(group) if len(data) >= skip + span]
    if not tries:
        return None
    # Words read a byte off are huge, and a wrong grouping of them fills the far ranges.
    sizes = np.array([np.abs(words.astype(float)).mean() for words in tries])
    near_db = [
        fit.near_over_far_db(words, rows) * shape.is_complex if size < 2 * sizes.min() + 1 else -np.inf
        for words, size in zip(tries, sizes, strict=True)
    ]
    skip = int(np.argmax(near_db)) if max(near_db) > near_db[0] + 6 else 0
    words = tries[skip].reshape(-1, rows.loop_words)
    if not is_whole(words).all() or len(words) < 2:
        return None
    samples = unpack(words, rows)[:, 0, 0, 0].ravel().astype(complex)
    past = np.lib.stride_tricks.sliding_window_view(samples, _ORDER + 1)
    weight = np.ones(len(past))
    for _ in range(3):  # Reweighting keeps the jumps themselves out of the fit.
        taps = np.linalg.lstsq(past[:, :-1] * weight[:, np.newaxis], past[:, -1] * weight)[0]
        error = np.abs(past[:, -1] - past[:, :-1] @ taps) ** 2
        weight = 1 / np.sqrt(1 + error / (4 * np.median(error) + 1e-12))
    sample = np.arange(_ORDER, len(samples)) % shape.samples
    by_sample = np.bincount(sample, error, shape.samples) / np.maximum(np.bincount(sample, None, shape.samples), 1)
    usual = np.median(by_sample) + 1e-12
    loud = by_sample > max(_CLEAR * usual, by_sample.max() / 30)
    # A jump spoils the prediction of the next few samples too, so the chirp begins where the loud run does.
    behind = (int(by_sample.argmax()) - np.arange(_ORDER + 1)) % shape.samples
    if not loud.any() or loud.sum() > 2 * _ORDER + 2:
        return None
    if not skip and (0 in behind or behind[0] >= shape.samples - 2):
        return 0
    first = int(behind[np.flatnonzero(loud[behind])[-1]])
    return skip + first * _row(shape) // shape.samples // group * group


def _frame_start(stream: Stream, at: int, end: int, shape: Shape) -> int:
    """Return the bytes from the chirp at `at` to the next start of a frame, or 0 if the samples do not show it."""
    row_words = _row(shape) // 2
    loop, frame = shape.loop_words // row_words, shape.frame_words // row_words
    frames = min((end - at) // (2 * shape.frame_words), max(4, _LOOK_WORDS // shape.frame_words)) - 1
    if shape.loops < 2 or frames < 2:
        return 0
    rows = stream.read(at, at + 2 * row_words * (frames * frame + loop)).view("<i2").reshape(-1, row_words)
    change = np.mean((rows[loop:].astype(np.float32) - rows[:-loop]) ** 2, axis=1).reshape(frames, frame)
    level = np.log(change + 1e-3).mean(axis=0)
    # The rows of a frame's last loop differ from those one loop later, which are in the next frame.
    before = np.mean([np.roll(level, back) for back in range(1, loop + 1)], axis=0)
    return int(np.argmax(before)) * 2 * row_words if np.max(before) > before[0] + 0.2 / loop else 0
