"""Who is who from one window to the next, and who is only another's echo."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, signal

from rangevital import dsp
from rangevital.pipeline.window import Place, Window
from rangevital.schema import Vital

_CLEAR_LOG_ODDS = {"breathing": 7.0, "heart": 4.0}
_SAME_RATE = 0.08  # share of the rate
_LOCKED = 0.6  # share of one's breathing that follows another's
_FIRST_CREDIT_S, _MOST_CREDIT_S = 5.0, 60.0
_UNCLEAR_COST = 0.3  # of a second in which a person's breathing proves nothing either way
_ABSENCE_M = 100.0  # added to the distance from a number that is free, so that those in use are matched first


@dataclass
class _Entry:
    place: Place
    is_present: bool = True
    credit_s: float = _FIRST_CREDIT_S  # for how long it may look like an echo, as two people can breathe in step


class Roster:
    """Numbers people from 1. There are as many numbers as people were ever seen at once.

    One who stays keeps their number. One who arrives takes the free number that was last seen nearest.
    """

    def __init__(self, step_s: float) -> None:
        self._step_s = step_s
        self._entries: list[_Entry] = []

    @property
    def known(self) -> tuple[Place, ...]:
        """Where people were in the latest window with data."""
        return tuple(entry.place for entry in self._entries if entry.is_present)

    def number(self, windows: list[Window]) -> dict[int, Window]:
        """Return those of a window's candidates, which come strongest first, that are people, by their numbers."""
        matches = self._match([window.place for window in windows])
        kept: list[tuple[Window, float]] = []
        for index, window in enumerate(windows):
            entry = self._entries[matches[index]] if index in matches else None
            credit_s = entry.credit_s if entry and entry.is_present else 0.0
            alike = [other for other, _ in kept if _is_own_rate(window, other, "heart") is not True]
            if any(_follows(window, other) > _LOCKED for other in alike):
                credit_s -= self._step_s
            elif _clear_hz(window, "breathing") and all(
                _is_own_rate(window, other, "breathing") is not False for other in alike
            ):
                credit_s = float(np.clip(credit_s + self._step_s, _FIRST_CREDIT_S, _MOST_CREDIT_S))
            else:
                credit_s -= _UNCLEAR_COST * self._step_s
            if credit_s > 0 or not kept:
                kept.append((window, max(credit_s, 0.0)))
        matches, numbered = self._match([window.place for window, _ in kept]), {}
        for entry in self._entries:
            entry.is_present = False
        for index, (window, credit_s) in enumerate(kept):
            at = matches.get(index, len(self._entries))
            self._entries[at : at + 1] = [_Entry(window.place, credit_s=credit_s)]
            numbered[at + 1] = window
        return numbered

    def _match(self, places: list[Place]) -> dict[int, int]:
        """Pair places with entries, by the least distance in all."""
        distance_m = np.zeros((len(places), len(self._entries)))
        for (row, column), _ in np.ndenumerate(distance_m):
            entry = self._entries[column]
            distance_m[row, column] = places[row].distance_m(entry.place) + _ABSENCE_M * (not entry.is_present)
        return dict(zip(*(part.tolist() for part in optimize.linear_sum_assignment(distance_m)), strict=True))


def _clear_hz(window: Window, vital: Vital, least: float = 1.0) -> float | None:
    """Return the rate, if the evidence for it is at `least` this share of what is clear."""
    seen = window.evidence.get(vital)
    if seen is None or window.misfit or window.hidden or (vital == "breathing" and window.no_breathing):
        return None
    return float(seen.rate_hz[seen.log_odds.argmax()]) if seen.log_odds.max() > least * _CLEAR_LOG_ODDS[vital] else None


def _is_own_rate(window: Window, other: Window, vital: Vital) -> bool | None:
    """Tell whether two rates are neither alike nor an octave apart; None if one is not known."""
    own_hz, other_hz = _clear_hz(window, vital), _clear_hz(other, vital, 1.0 if vital == "heart" else 0.0)
    if own_hz is None or other_hz is None:
        return None
    return bool(np.abs(np.log(own_hz / other_hz * np.array([0.5, 1, 2]))).min() > _SAME_RATE)


def _follows(window: Window, leader: Window) -> float:
    """Return the share of one's breathing that another's explains, with any lag, and folded as a bad arc folds it."""
    if window.phase is None or leader.phase is None or window.no_breathing or leader.no_breathing:
        return 0.0
    first, stop = max(window.frames.start, leader.frames.start), min(window.frames.stop, leader.frames.stop)
    if stop - first < 5 * window.rate_hz:
        return 0.0
    low_hz, high_hz = window.band_hz("breathing")
    own, other = (
        dsp.band_pass(
            each.phase[:, first - each.frames.start : stop - each.frames.start],
            low_hz,
            high_hz,
            frame_rate_hz=each.rate_hz,
            order=2,
        )
        for each in (window, leader)
        if each.phase is not None
    )
    turning = signal.hilbert(other[0])
    folded = turning**2 / (np.abs(turning) + 1e-30)
    basis = np.linalg.qr(np.array([turning.real, turning.imag, folded.real, folded.imag]).T)[0]
    return float(np.max(np.sum((own @ basis) ** 2, axis=1) / (np.sum(own**2, axis=1) + 1e-300)))
