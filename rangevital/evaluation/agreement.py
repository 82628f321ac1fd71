"""How results agree with references: for one recording, and pooled over a study."""

import os
import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.dsp.arrays import Index, Real
from rangevital.errors import DataError, RangevitalError, SettingsError, flag_of, unknown_name
from rangevital.evaluation.beats import BeatCounts, count_beats
from rangevital.evaluation.reference import Reference, describe_source, read_reference
from rangevital.evaluation.scores import mean_or_nan, score_rates
from rangevital.evaluation.sync import Alignment, align
from rangevital.evaluation.wall_clock import dated
from rangevital.io.missing_option import SUGGESTION, MissingOptionError
from rangevital.io.references import ReferenceOptions
from rangevital.schema import Vital

_FEWEST_GOOD_BEATS = 20  # With fewer, one beat moves the F1 score by over 5 %.
_KEYWORDS = {
    flag_of(keyword): keyword
    for keyword in ("sync", "offset_s", "person", "channels", "sample_rate_hz", "time_zone", "date_order", "window_s")
}


class Comparison(NamedTuple):
    """One person's windows beside a reference. `rates_bpm` has the radar's and the reference's; NaN is no rate."""

    person: int
    start_s: Real
    end_s: Real
    rates_bpm: dict[Vital, tuple[Real, Real]]
    beats: BeatCounts | None
    alignment: Alignment
    notes: list[str]

    def figures(self, vital: Vital) -> dict[str, Any]:
        """Return the figures of docs/rigs.md for this recording alone."""
        if vital not in schema.RATES:
            raise unknown_name("vital sign", vital, list(schema.RATES))
        if vital not in self.rates_bpm:
            raise DataError(
                f"The reference has no {vital} rate. Ask for the other vital sign, or compare with one that has."
            )
        return agreement([self], [0], vital)


def compare(
    vitals: xr.Dataset,
    reference: str | os.PathLike[str] | Mapping[str, Any] | Any,
    *,
    sync: str = "auto",
    offset_s: float | None = None,
    person: int | None = None,
    channels: str | None = None,
    sample_rate_hz: float | None = None,
    time_zone: str | None = None,
    date_order: str | None = None,
) -> Comparison:
    """Put a reference on the radar's clock, and pair its rates with those of a result.

    Parameters
    ----------
    vitals : xarray.Dataset
        From `process`, `open_vitals` or `crop`.
    reference : path, mapping, pandas.DataFrame or mne.io.Raw
        A mapping holds arrays by role. `beats` and `breaths` are times in seconds, and `intervals` the seconds or
        milliseconds from beat to beat. `ecg`, `pulse`, `belt`, `heart_rate` and `breathing_rate` are sampled: give
        each as ``(values, sample_rate_hz)`` or ``(values, times_s)``. `markers` are pairs of time and label.
        The columns of a file or a DataFrame are told by their names, and a Raw's channels first by their types.
    sync : {"auto", "time", "markers", "signals", "start"}
        How the clocks are aligned. `auto` takes dates, or else markers, or else assumes a common start.
    offset_s : float, optional
        The radar's time at the reference's 0. It takes the place of `sync`.
    person : int, optional
        By default the one with the most rates.
    channels : str, optional
        Which signal has which role, as in ``"ecg=II,belt=Thorax"``.
    sample_rate_hz : float, optional
        Of signals that have no times, and of events that are sample numbers, as NeuroKit2's peaks are.
    time_zone : str, optional
        Of dates that state none, such as ``"Europe/Berlin"``.
    date_order : {"dmy", "mdy"}, optional
        Of dates such as 01/02/2026 in a file.

    Returns
    -------
    Comparison
        `rates_bpm` has the radar's and the reference's rate in each window, ``figures("heart")`` the measures of
        agreement, `alignment` the offset between the clocks, and `notes` what was assumed.

    Examples
    --------
    >>> rv.compare(vitals, {"beats": r_peaks_s}).figures("heart")["mae_bpm"]  # doctest: +SKIP
    >>> rv.compare(vitals, {"ecg": (ecg, 500), "belt": (belt, 25)}, sync="signals")  # doctest: +SKIP
    """
    schema.validate_vitals(vitals)
    options = ReferenceOptions(channels, sample_rate_hz, time_zone, date_order)
    attempt = partial(_compare, vitals, reference, sync, offset_s, person)
    if isinstance(reference, str | os.PathLike):
        return _with_advice(attempt, options, _as_flags)

    # What is in memory cannot have come from the command line, so its messages name keywords and not flags.
    try:
        comparison = _with_advice(attempt, options, _as_keywords)
    except RangevitalError as error:
        message = _naming_keywords(str(error))
        raise type(error)(message[0].upper() + message[1:]) from None
    return comparison._replace(notes=[_naming_keywords(note) for note in comparison.notes])


def _with_advice(
    attempt: Callable[[ReferenceOptions], Comparison],
    options: ReferenceOptions,
    spell: Callable[[dict[str, str]], str],
) -> Comparison:
    """Compare. If options are missing, end the refusal with values that work, as `spell` writes them."""
    try:
        return attempt(options)
    except MissingOptionError as error:
        found = _completion(attempt, options, error)
        if found is None:
            raise SettingsError(str(error)) from error
        reasons = "\n".join(str(refusal) for refusal, _ in found)
        values = {refusal.keyword: value for refusal, value in found}
        raise SettingsError(f"{reasons}{SUGGESTION}{spell(values)}") from error


def _as_flags(values: dict[str, str]) -> str:
    return shlex.join(part for keyword, value in values.items() for part in (flag_of(keyword), value))


def _as_keywords(values: dict[str, str]) -> str:
    return ", ".join(f"{name}={value if name.endswith('_hz') else repr(value)}" for name, value in values.items())


def _naming_keywords(message: str) -> str:
    message = re.sub(r"--channels (\S+=[^\s.]+)", r'channels="\1"', message)
    return re.sub(r"--[a-z-]+", lambda flag: _KEYWORDS.get(flag[0], flag[0]), message)


def _completion(
    attempt: Callable[[ReferenceOptions], Comparison], options: ReferenceOptions, refusal: MissingOptionError
) -> list[tuple[MissingOptionError, str]] | None:
    """Try the likeliest values of all options that are missing. Return those that work, each after its refusal."""
    if getattr(options, refusal.keyword) is not None:
        return None
    for value in refusal.choices:
        added: dict[str, Any] = {refusal.keyword: value}
        tried = replace(options, **added)
        step = [(refusal, value if isinstance(value, str) else f"{value:g}")]
        try:
            attempt(tried)
        except MissingOptionError as error:
            if rest := _completion(attempt, tried, error):
                return step + rest
        except RangevitalError:
            continue
        else:
            return step
    return None


def _align(own: xr.Dataset, read: Reference, sync: str, offset_s: float | None, time_zone: str | None) -> Alignment:
    """Align, and note if the reference's dates played no part."""
    if schema.UNCUT_MARKERS in own.attrs:  # The markers that tie the clocks together may lie outside a cropped span.
        own = own.assign_attrs({schema.MARKERS: own.attrs[schema.UNCUT_MARKERS]})
    start_unix_s = float(schema.window_unix_s(own)[0] - own[schema.START].values[0])
    may_use_dates = offset_s is None and sync in ("auto", "time")
    if may_use_dates and np.isfinite(start_unix_s):
        return align(own, dated(read, start_unix_s, time_zone), sync)
    if read.wall_clock or np.isfinite(read.zero_unix_s):
        why = "the recording has no start time (see --start-time)" if may_use_dates else "--sync or --offset was given"
        read.notes.append(f"The dates and times of day in {read.name} were ignored, as {why}.")
    return align(own, read, sync, offset_s)


def _compare(
    vitals: xr.Dataset,
    source: object,
    sync: str,
    offset_s: float | None,
    person: int | None,
    options: ReferenceOptions,
) -> Comparison:
    reference = describe_source(source)
    read = read_reference(source, options, float(vitals[schema.END].values[-1]))
    numbers, notes = vitals[schema.PERSON].values.tolist(), read.notes
    if person is None:
        person = numbers[
            int(np.argmax(sum(vitals[rate].count(schema.WINDOW).values for rate, _ in schema.RATES.values())))
        ]
        notes += [f"Of {len(numbers)} people, number {person} was compared (see --person)."] * (len(numbers) > 1)
    if person not in numbers:
        raise SettingsError(f"There is no person {person}. Choose from {numbers}.")
    own = vitals.sel({schema.PERSON: person})
    try:
        alignment = _align(own, read, sync, offset_s, options.time_zone)
    except DataError as error:
        raise DataError(f"{reference}: {error}") from error
    start_s, end_s = own[schema.START].values, own[schema.END].values
    tracks = {vital: track._replace(time_s=alignment.radar_s(track.time_s)) for vital, track in read.tracks.items()}
    rates_bpm = {
        vital: (own[schema.RATES[vital][0]].values, track.mean_bpm(vital, start_s, end_s))
        for vital, track in tracks.items()
    }
    if all(np.isnan(true_bpm).all() for _, true_bpm in rates_bpm.values()):
        first_s, last_s = next(iter(tracks.values())).time_s[[0, -1]]
        if np.max(np.minimum(end_s, last_s) - np.maximum(start_s, first_s)) > 0.9 * (end_s[0] - start_s[0]):
            raise DataError(f"{reference} has gaps or pauses in every window. Check it, or use a shorter --window.")
        raise DataError(
            f"{reference} does not overlap the recording by a window: {alignment}, it runs from {first_s:.0f} to "
            f"{last_s:.0f} s, and the recording from {start_s[0]:.0f} to {end_s[-1]:.0f} s. Check the file, "
            "--time-zone and --sync."
        )
    beats = None
    if "heart" in tracks and tracks["heart"].rate_bpm is None and "beat" in own.dims:
        kept = own["beat_person"].values == person
        beats_s, is_good = own["beat_time_s"].values[kept], own["beat_good"].values[kept] > 0
        beats = count_beats(beats_s, is_good, tracks["heart"].time_s, span_s=(start_s[0], end_s[-1]))
    return Comparison(person, start_s, end_s, rates_bpm, beats, alignment, notes)


def agreement(comparisons: Sequence[Comparison], participants: Sequence[object], vital: Vital) -> dict[str, Any]:
    """Pool the windows of those recordings that have a reference for this vital. Shares are in per cent."""
    having = [(each, who) for each, who in zip(comparisons, participants, strict=True) if vital in each.rates_bpm]
    rate_bpm, true_bpm = np.hstack([each.rates_bpm[vital] for each, _ in having])
    people = np.unique([str(who) for each, who in having for _ in each.start_s], return_inverse=True)[1]
    known, both = np.isfinite(true_bpm), np.isfinite(rate_bpm - true_bpm)
    errors = (rate_bpm - true_bpm)[both]
    score, spread = (
        score_rates(rate_bpm, true_bpm, tolerance_bpm=schema.TOLERANCE_BPM[vital]),
        deviation(errors, people[both]),
    )
    counted = [each.beats for each, _ in having if each.beats and vital == "heart"]
    beats, bias = BeatCounts(*np.sum(counted or [BeatCounts(0, 0, 0, 0, 0, 0)], axis=0)), mean_or_nan(errors)
    has_enough_beats = beats.found >= _FEWEST_GOOD_BEATS
    return {
        "participants": len(set(people[both])),
        "windows": len(rate_bpm),
        "without_reference": int(np.sum(~known)),
        "without_rate": int(np.sum(known & ~both)),
        "coverage_percent": 100 * mean_or_nan(both[known]),
        "hit_percent": score.hit,
        "wrong_percent": score.wrong,
        "mae_bpm": score.mean_error_bpm,
        "rmse_bpm": mean_or_nan(errors**2) ** 0.5,
        "bias_bpm": bias,
        "lower_limit_bpm": bias - 1.96 * spread,
        "upper_limit_bpm": bias + 1.96 * spread,
        "beat_f1_percent": beats.f1 if has_enough_beats else np.nan,
        "interval_error_ms": beats.interval_error_ms if has_enough_beats else np.nan,
        "good_beats_percent": 100 * beats.good_s / sum(each.end_s[-1] - each.start_s[0] for each, _ in having)
        if counted
        else np.nan,
    }


def deviation(differences: Real, people: Index) -> float:
    """Return the deviation of one difference, from its parts within and between people: Bland and Altman (2007).

    Windows of one person are alike, so the plain deviation of all would be too small where there are few people.
    """
    own = np.unique(people, return_inverse=True)[1]
    counts, total = np.bincount(own), len(differences)
    if len(counts) in (0, 1, total):
        return float(np.std(differences, ddof=1)) if total > 1 else np.nan
    means = np.bincount(own, differences) / counts
    within = np.sum((differences - means[own]) ** 2) / (total - len(counts))
    between = counts @ (means - differences.mean()) ** 2 / (len(counts) - 1)
    per_person = (total**2 - counts @ counts) / ((len(counts) - 1) * total)
    return float(np.sqrt(within + max(between - within, 0) / per_person))
