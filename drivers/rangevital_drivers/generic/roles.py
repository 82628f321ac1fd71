"""Which arrays or columns are the samples, the times and the ranges: as the user says, or as their names show."""

import re
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rangevital.errors import FormatError, NotRadarError, SettingsError, unknown_name
from rangevital.io.advice import DoubtError
from rangevital.io.containers import Array
from rangevital.io.names import TIME_WORDS, words
from rangevital_drivers.generic import looks
from rangevital_drivers.generic.columns import select

Roles = dict[str, str]  # role: the array's name

SAMPLE_ROLES = (("iq",), ("i", "q"), ("magnitude", "phase"), ("motion",))
_ROLES = ("time", "range", *(role for group in SAMPLE_ROLES for role in group))
_BY_POSITION = {1: ("iq",), 2: ("i", "q"), 3: ("time", "i", "q")}
_PARTNERS = {  # a word in the name of one part, and the words for the other
    ("i", "q"): {"i": "q", "real": "imag imaginary", "re": "im", "inphase": "quadrature", "ich": "qch"},
    ("magnitude", "phase"): {"mag": "pha phase", "magnitude": "phase", "amplitude": "phase", "amp": "pha phase"},
}
_TIME_NAMES = {"frame axis", "x value", "x axis", "x"}
_RANGE_NAMES = {"range", "ranges", "range vector", "range axis", "distance", "distances"}
_COUNTER_WORDS = {"frame", "frames", "counter", "sequence", "seq"}
_CELL_WORDS = {"bin", "cell", "channel", "rx", "antenna"}
_MOTION_WORDS = {"motion", "displacement"}
_TRACE_WORDS = {"vital", "phase", "breath", "breathing", "resp", "respiration", "chest", "disp", "waveform", "radar"}
_RESULT_WORDS = {"rate", "bpm", "distance", "range", "index", "ecg", "ppg", "belt"}
_LEAST_RHYTHM = 0.3  # of a trace's power
_ANONYMOUS = re.compile(
    r"((ch|channel|chan|c|ai|untitled|voltage|column|col|dev) ?)*([\d ]*|(?<= )[a-d] ?)(v|mv|volt)?"
)


def stated_roles(text: str, arrays: dict[str, Array], is_table: bool) -> Roles:
    """Read "i=CH3,q=CH4". Without roles, one name is the samples, two are I and Q, and three are time, I and Q.

    Columns that it picks from a matrix, or joins into one, are added to `arrays`.
    """
    entries = [entry.rpartition("=") for entry in text.split(",")]
    by_position = iter(_BY_POSITION.get(sum(not role for role, *_ in entries), ()))
    roles = {role.strip().lower() or next(by_position, ""): name for role, _, name in entries}
    for role in roles.keys() - set(_ROLES):
        raise unknown_name("role for a variable", role, _ROLES)
    samples = roles.keys() - {"time", "range"}
    if len(roles) < len(entries) or (samples and samples not in map(set, SAMPLE_ROLES)):
        raise SettingsError(
            f"{text!r} names no one set of samples. Give iq, or i and q, or magnitude and phase, or motion."
        )
    chosen = {role: select(name, arrays, is_table=is_table) for role, name in roles.items()}
    arrays.update(chosen.values())
    return {role: name for role, (name, _) in chosen.items()}


def is_rising(array: Array) -> bool:
    """Tell whether a real vector begins by rising all the time, as a clock does and no signal."""
    if array.dtype.kind == "c" or len(long := [axis for axis, size in enumerate(array.shape) if size > 1]) != 1:
        return False
    steps = np.diff(array.read(slice(0, 2000), long[0]).ravel().astype(float))
    return bool(np.mean(steps >= 0) > 0.95 and np.nansum(steps) > 0 and np.mean(steps > 0) > 0.2)


def guess_samples(arrays: Mapping[str, Array], stated: Roles, flag: str, notes: list[str]) -> Roles:
    """Return the one set of samples that the names and types allow. With none or several, the likeliest is offered."""
    large = {name: array for name, array in arrays.items() if np.prod(array.shape, dtype=float) > 1}
    exact: list[Roles] = [{role: role} for role in ("iq", "motion") if role in large]
    signals = [name for name, array in large.items() if array.dtype.kind in "fiuc" and not is_rising(array)]
    named: list[Roles] = [{"iq": name} for name in signals if large[name].dtype.kind == "c" or words(name) == ["iq"]]
    named += _pairs({name: large[name] for name in signals if large[name].dtype.kind != "c"})
    matrices = [
        {"iq": name}
        for name in signals
        if sum(size > 1 for size in large[name].shape) > 1 and name != "frame_stamp_vec"
    ]
    anonymous = [name for name in signals if _ANONYMOUS.fullmatch(" ".join(words(name)))]
    is_pair = len(anonymous) == 2 and (len(signals) == 2 or flag == "--variables") and _same_shape(large, anonymous)
    pair = [first_values(large[name]) for name in anonymous] if is_pair else []
    is_pair = is_pair and looks.is_iq_pair(*pair)
    motions = [{"motion": name} for name in signals if _MOTION_WORDS & set(words(name)) or name == "array"]
    found = exact or named or matrices or ([dict(zip("iq", anonymous, strict=True))] if is_pair else motions)
    if len(found) == 1:
        if not exact:
            notes.append(f"The samples were taken as {spell(found[0])} (see {flag}).")
        return found[0]
    if found:
        problem = f'It holds {len(found)} sets of samples. Choose one, as in {flag} "{spell(found[0])}".'
        raise DoubtError(FormatError(problem), variables=spell(stated | found[0], numbered=True))
    traces = {name: large[name] for name in signals if not TIME_WORDS & set(words(name))}
    trace, rhythm = likeliest_trace(traces)
    likeliest: Roles = {"motion": trace} if trace else {}
    if pair:
        times = looks.imbalance(*pair)
        why = f"one swings {times:.3g} times as far as the other" if times > 3 else "they do not move together"
        problem = f"{anonymous[0]!r} and {anonymous[1]!r} are no I and Q: {why}. If one is the chest's motion, name it"
        likeliest = likeliest if rhythm > _LEAST_RHYTHM else {}
    else:
        listed = ", ".join(
            f"{name!r}" + f" {array.shape}" * (flag == "--variables") for name, array in list(large.items())[:12]
        )
        problem = (
            f"No I and Q can be told among {listed or 'its contents'}{', …' * (len(large) > 12)}. If it is a radar's, "
            f"name them with {flag} i=NAME,q=NAME, or a demodulated trace"
        )
        likeliest = _likeliest_pair(traces) or likeliest
    error = NotRadarError(
        f"{problem} with {flag} motion=NAME. A belt, an ECG or a program's rates are no radar samples."
    )
    if not likeliest:
        raise DoubtError(error)
    raise DoubtError(error, variables=spell(stated | likeliest, numbered=True))


def first_values(array: Array) -> NDArray[Any]:
    """Return enough of a vector to judge it by."""
    return array.take(tuple(slice(0, looks.LOOK_ROWS) for _ in array.shape)).ravel()


def likeliest_trace(traces: Mapping[str, Array]) -> tuple[str | None, float]:
    """Return the vector that is most like a chest's motion, by its name and its rhythm, and that rhythm's share."""
    shares = {
        name: looks.rhythm_share(first_values(trace))
        for name, trace in list(traces.items())[:256]
        if not _RESULT_WORDS & set(words(name)) and trace.dtype.kind != "c"
    }
    scores = {name: share + bool(_TRACE_WORDS & set(words(name))) for name, share in shares.items() if share}
    best = max(scores, key=scores.__getitem__, default=None)
    return best, shares[best] if best else 0.0


def _likeliest_pair(traces: Mapping[str, Array]) -> Roles:
    """Return the only two neighbours that can be I and Q, if their names do not speak against it."""
    names = [name for name in list(traces)[:16] if not (_RESULT_WORDS | _TRACE_WORDS - {"radar"}) & set(words(name))]
    pairs = [
        pair
        for pair in pairwise(names)
        if _same_shape(traces, pair) and looks.is_iq_pair(*(first_values(traces[name]) for name in pair))
    ]
    return dict(zip("iq", pairs[0], strict=True)) if len(pairs) == 1 else {}


def _same_shape(arrays: Mapping[str, Array], names: Iterable[str]) -> bool:
    return len({arrays[name].shape for name in names}) == 1


def _pairs(arrays: Mapping[str, Array]) -> list[Roles]:
    """Find names that differ only as I does from Q, or magnitude from phase."""
    by_words = {(name.rpartition("/")[0], *words(name)): name for name in arrays}
    return [
        dict(zip(roles, (name, other), strict=True))
        for roles, partners in _PARTNERS.items()
        for key, name in by_words.items()
        for at in range(1, len(key))
        for partner in partners.get(key[at], "").split()
        if (other := by_words.get((*key[:at], partner, *key[at + 1 :]))) and _same_shape(arrays, (name, other))
    ]


def spell(roles: Roles, *, numbered: bool = False) -> str:
    """Write roles as --variables takes them. With `numbered`, a column without a name is given by its number."""
    text = ",".join(f"{role}={name}" for role, name in roles.items())
    return re.sub(r"(?<=[=:])column (?=\d+(,|:|$))", "", text) if numbered else text


def guess_time(arrays: Mapping[str, Array], lengths: Iterable[int], *, first_column: bool) -> str | None:
    """Return the vector of times among those of these lengths: by its name, or as a table's rising first column."""
    fitting = [name for name, array in arrays.items() if _is_vector(array, lengths) and "fast" not in words(name)]
    named = [name for name in fitting if TIME_WORDS & set(words(name)) or " ".join(words(name)) in _TIME_NAMES]
    if "time_s" in arrays:
        return "time_s"
    found = next((name for name in [*named, *list(arrays)[:first_column]] if is_rising(arrays[name])), None)
    if found is None or found in named:
        return found or next(iter(named), None)
    first = arrays[found].read(slice(0, 2000))
    return None if np.all(first == np.round(first)) else found  # Whole numbers without a name count rows, or ticks.


def guess_range(arrays: Mapping[str, Array], lengths: Iterable[int]) -> str | None:
    """Return the vector of ranges among those of these lengths."""
    named = (name for name, array in arrays.items() if _is_range(name) and _is_vector(array, lengths))
    return "range_m" if "range_m" in arrays else next(named, None)


def _is_range(name: str) -> bool:
    return " ".join(word for word in words(name.rpartition(".")[2]) if word not in ("m", "cm", "mm")) in _RANGE_NAMES


def guess_counter(arrays: Mapping[str, Array], frames: int) -> str | None:
    """Return the vector that numbers the frames, by its name."""
    for name, array in arrays.items():
        if _COUNTER_WORDS & set(words(name)) and _is_vector(array, [frames]) and is_rising(array):
            numbers = array.read().ravel()
            if np.all(np.abs(numbers) < 2**53) and not (numbers % 1).any() and np.median(np.diff(numbers)) == 1:
                return name
    return None


def refuse_long_table(columns: Mapping[str, Array]) -> None:
    """Raise FormatError for a table with a row for each frame and cell, which would pass for one fast cell."""
    for name, column in columns.items():
        if column.shape and (_is_range(name) or _CELL_WORDS & set(words(name))):
            values = column.read(slice(0, 4096))
            again = np.flatnonzero(values == values[0])[1:2]
            if len(again) and again[0] > 1 and np.array_equal(values[again[0] :], values[: -again[0]]):
                raise FormatError(
                    f"Its column {name!r} repeats every {again[0]} rows, so it has a row for each frame and cell. "
                    "Reshape it to (time, range) and save it as .npz."
                )


def _is_vector(array: Array, lengths: Iterable[int]) -> bool:
    longest = max(array.shape, default=1)
    return (
        array.dtype.kind in "fiu"
        and longest > 1
        and longest == np.prod(array.shape, dtype=float)
        and longest in lengths
    )
