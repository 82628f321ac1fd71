"""Who is who from one window to the next, and who is only a multipath echo of somebody else."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, signal

from rangevital import dsp
from rangevital.dsp.arrays import Real
from rangevital.dsp.tuning import Tuning
from rangevital.pipeline.context import Place, Setup, TimeAxis
from rangevital.pipeline.observation import Observation
from rangevital.schema import State, Vital


@dataclass(frozen=True)
class PeopleTrackerTuning(Tuning):
    """When a second target is a person of their own."""

    clear_breathing_log_odds: float = 7.0  # A curtain's flutter seldom reaches this.
    clear_heart_log_odds: float = 4.0  # Noise seldom reaches this.
    same_rate: float = 0.08  # as a share of the rate: the spread of one person's rate in two signals
    locked_share: float = 0.6  # of one's breathing that another's explains; two people rarely stay so in step
    faint_heart_log_odds: float = 1.0  # Two pulses this faint agree by chance in few windows.
    same_pulse: float = 0.025  # as a share of the rate
    change_lag_s: float = 0.5  # over which two targets' motions are compared
    swaying_share: float = 0.3  # of one's whole motion that another's explains; two people do not sway together
    unrelated_share: float = 0.3  # of one's breathing, below which two targets in overlapping windows are two people
    jump_m: float = 0.3  # from one window to the next; a still chest's strongest range bin wanders less
    shortest_overlap_s: float = 5.0  # In less than one breath, any two signals look locked.
    first_credit_s: float = 5.0  # for which a new person may look like an echo
    most_credit_s: float = 60.0  # for which two people can breathe in step
    unclear_cost: float = 0.3  # seconds of credit for each second in which the breathing proves nothing either way
    echo_overlap: float = 0.5  # of a window; with more of the same frames, it would only show the same echo again


TUNING = PeopleTrackerTuning()

_ABSENCE_M = 100.0  # is added to the distance from a free number, so that those in use are matched first
_NEVER_M = 10_000.0  # stands for the distance from a number that must not be taken


@dataclass
class _Track:
    latest: Observation
    credit_s: float  # for how much longer it may look like an echo
    is_present: bool = True


class _Targets(NamedTuple):
    """A window's targets by their kind. A doubtful one is in neither list."""

    people: list[Observation]
    credits_s: list[float]  # of each of the people
    echoes: list[Observation]


class PeopleTracker:
    """Numbers people from 1. There are as many numbers as people were ever seen at once.

    One who stays keeps their number. One who arrives takes the free number that was last seen nearest.
    """

    def __init__(self, setup: Setup, step_s: float) -> None:
        self._setup = setup
        self._step_s = step_s
        self._tracks: list[_Track] = []
        self._echoes: list[tuple[Place, TimeAxis]] = []  # each with the frames that showed it

    @property
    def known_places(self) -> tuple[Place, ...]:
        """Where people were in the latest window with data."""
        return tuple(track.latest.place for track in self._tracks if track.is_present)

    def known_echoes(self, time: TimeAxis) -> tuple[Place, ...]:
        """Return the places of multipath echoes in the windows that share most of their frames with this one."""
        return tuple(place for place, seen in self._echoes if _share_most_frames(seen, time))

    def without_echoes(self, targets: list[Observation]) -> list[Observation]:
        """Return the targets that do not merely follow a stronger one. Unlike `number`, this changes nothing."""
        if len(targets) < 2:
            return targets
        echoes = self._by_kind(targets).echoes
        return [target for target in targets if not any(target is echo for echo in echoes)]

    def number(self, targets: list[Observation]) -> dict[int, Observation]:
        """Return those of a window's targets, which come strongest first, that are people, by their numbers."""
        people, credits_s, echoes = self._by_kind(targets)
        for echo in echoes:
            self._echoes = [(place, seen) for place, seen in self._echoes if _share_most_frames(seen, echo.time)]
            self._echoes.append((echo.place, echo.time))
        matches = self._match(people)
        for track in self._tracks:
            track.is_present = False
        numbered = {}
        for index, (person, credit_s) in enumerate(zip(people, credits_s, strict=True)):
            track = _Track(person, credit_s)
            if index in matches:
                self._tracks[matches[index]] = track
                numbered[matches[index] + 1] = person
            else:
                self._tracks.append(track)
                numbered[len(self._tracks)] = person
        return numbered

    def _by_kind(self, targets: list[Observation]) -> _Targets:
        """Take the strongest target and those that have credit left for people.

        Breathing of one's own earns credit, and breathing that follows a stronger target's costs it.
        """
        matches = self._match(targets)
        kinds = _Targets([], [], [])
        for index, target in enumerate(targets):
            credit_s = 0.0
            if index in matches and self._tracks[matches[index]].is_present:
                credit_s = self._tracks[matches[index]].credit_s
            # An echo has its source's pulse, so a target with another heart rate is not the source.
            sources = [other for other in kinds.people if _rates_differ(target, other, "heart") is not True]
            follows = any(self._follows(target, other) for other in sources)
            if follows:
                credit_s -= self._step_s
            elif _has_own_breathing(target, sources):
                credit_s = float(np.clip(credit_s + self._step_s, TUNING.first_credit_s, TUNING.most_credit_s))
            else:
                credit_s -= TUNING.unclear_cost * self._step_s

            if credit_s > 0 or not kinds.people:
                kinds.people.append(target)
                kinds.credits_s.append(max(credit_s, 0.0))
            elif follows and not any(_pulses_apart(target, other) > TUNING.same_rate for other in sources):
                kinds.echoes.append(target)  # With another pulse, the next window may show two who breathe in step.
        return kinds

    def _follows(self, target: Observation, stronger: Observation) -> bool:
        """Tell whether a target breathes in step with a stronger one, or shares the sway or pulse of one who moves."""
        if locked_share(target, stronger, self._setup) > TUNING.locked_share:
            return True
        is_held = target.assessment.breath_held or stronger.assessment.breath_held
        if is_held or _rate_hz(stronger, "breathing", TUNING.clear_breathing_log_odds):
            return False
        if _shared_motion(target, stronger, self._setup) > TUNING.swaying_share:
            return True
        return _pulses_apart(target, stronger) < TUNING.same_pulse

    def _match(self, targets: list[Observation]) -> dict[int, int]:
        """Pair targets with tracks, by the least distance in all."""
        distance_m = np.zeros((len(targets), len(self._tracks)))
        for column, track in enumerate(self._tracks):
            distance_m[:, column] = [target.place.distance_m(track.latest.place) for target in targets]
            if not track.is_present:
                distance_m[:, column] += _ABSENCE_M
        # Comparing two people's breathing is costly, so only the pairs that would be chosen are checked.
        while True:
            rows, columns = optimize.linear_sum_assignment(distance_m)
            chosen = zip(rows.tolist(), columns.tolist(), strict=True)
            pairs = {row: column for row, column in chosen if distance_m[row, column] < _NEVER_M}
            mistaken = [row for row in pairs if self._is_somebody_else(targets[row], self._tracks[pairs[row]])]
            if not mistaken:
                return pairs
            for row in mistaken:
                distance_m[row, pairs[row]] = _NEVER_M

    def _is_somebody_else(self, target: Observation, track: _Track) -> bool:
        """Tell whether a target is in another place than a person just was, and breathed otherwise at the same time."""
        before = track.latest
        if not track.is_present:
            return False
        if abs(target.place.range_m - before.place.range_m) < max(TUNING.jump_m, 1.5 * self._setup.bin_m):
            return False
        overlap = target.time.overlap(before.time)
        if overlap.stop - overlap.start < len(target.time) / 2 or not np.isfinite(target.place.range_m):
            return False
        if State.MOVING in (target.assessment.state, before.assessment.state):
            return False
        if _rate_hz(target, "breathing", TUNING.clear_breathing_log_odds) is None:
            return False
        return locked_share(target, before, self._setup) < TUNING.unrelated_share


def _share_most_frames(earlier: TimeAxis, later: TimeAxis) -> bool:
    shift_frames = later.first_frame - earlier.first_frame
    return shift_frames <= (1 - TUNING.echo_overlap) * len(later) + 1  # One frame is for rounding.


def _rate_hz(target: Observation, vital: Vital, least_log_odds: float) -> float | None:
    """Return the window's own best rate, if its evidence is above this level."""
    evidence = target.assessment.evidence.get(vital)
    if evidence is None or target.assessment.is_mismatched or evidence.log_odds.max() <= least_log_odds:
        return None
    return evidence.best_hz


def _has_own_breathing(target: Observation, sources: list[Observation]) -> bool:
    breathes_clearly = _rate_hz(target, "breathing", TUNING.clear_breathing_log_odds) is not None
    return breathes_clearly and all(_rates_differ(target, other, "breathing") is not False for other in sources)


def _pulses_apart(target: Observation, stronger: Observation) -> float:
    """Return by what share two heart rates differ, however faint; NaN if one of them does not show at all."""
    own_hz, other_hz = (_rate_hz(each, "heart", TUNING.faint_heart_log_odds) for each in (target, stronger))
    if own_hz is None or other_hz is None:
        return np.nan
    return float(abs(np.log(own_hz / other_hz)))


def _rates_differ(target: Observation, stronger: Observation, vital: Vital) -> bool | None:
    """Tell whether two rates are neither alike nor an octave apart; None if one is not known."""
    if vital == "heart":
        own_hz = _rate_hz(target, vital, TUNING.clear_heart_log_odds)
        other_hz = _rate_hz(stronger, vital, TUNING.clear_heart_log_odds)
    else:
        own_hz = _rate_hz(target, vital, TUNING.clear_breathing_log_odds)
        other_hz = _rate_hz(stronger, vital, 0.0)
    if own_hz is None or other_hz is None:
        return None
    apart = np.abs(np.log(own_hz / other_hz * np.array([0.5, 1, 2])))
    return bool(apart.min() > TUNING.same_rate)


def locked_share(target: Observation, leader: Observation, setup: Setup) -> float:
    """Return the share of one's breathing that another's explains, with any lag, or at twice the rate.

    An arc about a wrong centre doubles the rate.
    """
    if target.assessment.breath_held or leader.assessment.breath_held:
        return 0.0
    own = target.all_signals_rad[:, target.time.overlap(leader.time)]
    other = leader.all_signals_rad[0, leader.time.overlap(target.time)]
    if len(other) < TUNING.shortest_overlap_s * setup.frame_rate_hz:
        return 0.0
    own = _breathing_band(own, setup)
    analytic = signal.hilbert(_breathing_band(other, setup))
    doubled = analytic**2 / (np.abs(analytic) + 1e-30)
    basis = np.linalg.qr(np.array([analytic.real, analytic.imag, doubled.real, doubled.imag]).T)[0]
    explained = np.sum((own @ basis) ** 2, axis=1)
    return float(np.max(explained / (np.sum(own**2, axis=1) + 1e-300)))


def _shared_motion(target: Observation, leader: Observation, setup: Setup) -> float:
    """Return the share of one's whole motion that another's explains. An echo repeats its source's sway too."""
    own, other = target.motion.uncropped_raw, leader.motion.uncropped_raw
    if len(own) != len(other):
        return 0.0
    lag = max(1, round(TUNING.change_lag_s * setup.frame_rate_hz))
    own, other = (signal.detrend(rad[lag:] - rad[:-lag], type="constant") for rad in (own, other))
    return float((own @ other) ** 2 / ((own @ own) * (other @ other) + 1e-300))


def _breathing_band(rad: Real, setup: Setup) -> Real:
    return dsp.band_pass(rad, *setup.band_hz("breathing"), frame_rate_hz=setup.frame_rate_hz, order=2).real
