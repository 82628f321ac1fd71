"""The only place where a state or a confidence is made. Stages and trackers measure; this module judges."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from rangevital.dsp.arrays import Mask, Real
from rangevital.dsp.tuning import Tuning
from rangevital.pipeline.measurements import BreathDetection, Detection, LongMovement, Remarks, SuddenMovement
from rangevital.pipeline.products import EVIDENCE, ChestPhase, Products, RateEvidence, Target
from rangevital.pipeline.tracking.rates import TrackedRates
from rangevital.schema import Reason, State, Vital


@dataclass(frozen=True)
class QualityTuning(Tuning):
    """The thresholds of the states, and the factors of the confidence."""

    least_valid_share: float = 0.7  # of a window's frames; with fewer, interpolation would make up the breaths
    heart_hidden_share: float = 0.5  # of a window under long movement; the heart shows between movements up to this
    moving_sudden_share: float = 0.03  # of a window under sudden movement: about one second
    moving_travel_ratio: float = 3.0  # the body's travel over the chest's own
    mismatch_confidence: float = 0.25  # of a method on an echo that it is not made for; under the usual cut at 0.3
    chance_periodicity: float = 1.0  # log odds that flutter reaches by chance in one independent window
    periodicity_slope: float = 7.0  # per unit of log odds; steep, as the mean over a minute varies little
    least_vital_probability: float = 0.3  # Below it, what moves is no still person.
    harmonic_penalty: float = 0.1  # On real people, heart rates at a breathing harmonic are wrong that much more often.
    harmonic_width: float = 0.03  # as a share of the rate: the error of the two rates together


TUNING = QualityTuning()


class Assessment(NamedTuple):
    """What one window alone says of one person."""

    state: State
    evidence: dict[Vital, RateEvidence]  # of the vitals that can be seen, with `max_confidence` lowered as is due
    breath_held: bool
    is_mismatched: bool  # A method ran on an echo that it is not made for.


class Verdicts(NamedTuple):
    """What is reported for one person, over their windows."""

    state: NDArray[np.str_]
    rate_bpm: dict[Vital, Real]  # NaN where it is withheld
    confidence: dict[Vital, Real]
    reason: dict[Vital, NDArray[np.object_]]  # empty where the rate is given


def has_enough_frames(valid: Mask) -> bool:
    """Tell whether so few of a window's frames are lost that it can be used."""
    return bool(valid.mean() >= TUNING.least_valid_share)


def state_of_absence(*, has_data: bool) -> State:
    """Return the state of a person who was not found in a window."""
    return State.NOBODY if has_data else State.NO_DATA


def is_nobody(products: Products) -> bool:
    """Tell whether a stage has searched the window and found no range bin above its threshold."""
    detection = products.get(Detection)
    return detection is not None and bool(detection.snr_over_threshold.max() < 1)


def detection_probability(snr_over_threshold: float) -> float:
    """Return the chance that a detection is real: 0 at the threshold, and 0.75 at twice the threshold."""
    return 1 - max(snr_over_threshold, 1) ** -2


def assess(products: Products) -> Assessment:
    """Judge one person in one window from what the stages measured."""
    breath = products.get(BreathDetection)
    breath_held = breath is not None and not breath.is_breathing
    remarks = products.get(Remarks)
    is_mismatched = remarks is not None and bool(remarks.mismatches)

    # In a held breath, little motion is what is expected.
    target = products.get(Target)
    is_real = 1.0
    if target is not None and not breath_held:
        is_real = detection_probability(target.snr_over_threshold)

    evidence: dict[Vital, RateEvidence] = {}
    for vital in _visible_vitals(products.get(LongMovement), breath_held):
        found = products.get(EVIDENCE[vital])
        if found is not None:
            ceiling = TUNING.mismatch_confidence if is_mismatched else found.max_confidence
            evidence[vital] = replace(found, max_confidence=is_real * ceiling)
    return Assessment(_state(products, breath_held), evidence, breath_held, is_mismatched)


def _visible_vitals(movement: LongMovement | None, breath_held: bool) -> list[Vital]:
    covered_share = 0.0 if movement is None else movement.remaining_share
    if covered_share > TUNING.heart_hidden_share:
        return []
    if covered_share > 0 or breath_held:
        return ["heart"]
    return ["breathing", "heart"]


def _state(products: Products, breath_held: bool) -> State:
    if products.get(LongMovement) is not None:
        return State.MOVING
    if breath_held:
        return State.NO_BREATHING
    sudden = products.get(SuddenMovement)
    if sudden is not None and sudden.share > TUNING.moving_sudden_share:
        return State.MOVING
    phase = products.get(ChestPhase)
    if phase is not None and np.ptp(phase.raw_rad) > TUNING.moving_travel_ratio * np.ptp(phase.rad[0]):
        return State.MOVING
    return State.STILL


def track_confidence(track: TrackedRates) -> Real:
    """Return the chance that a tracked rate is right, given that a person is there.

    A track can be drawn through noise too. So its peak must stand above noise in the windows nearby, and must not
    vanish in this one.
    """
    lasts = expit(2 * track.mean_log_odds)
    is_here = expit(track.log_odds + 3)
    return track.max_confidence * track.probability * lasts * is_here


def vital_probability(tracks: Mapping[Vital, TrackedRates]) -> Real:
    """Return the chance that what moves is a person: breaths that repeat, or a pulse. A curtain has neither.

    An estimator that does not measure periodicity abstains. If all do, the question is not asked.
    """
    neither: Real | float = 1.0
    was_asked: Mask | bool = False
    for track in tracks.values():
        has_opinion = np.isfinite(track.periodicity_log_odds)
        by_chance = TUNING.chance_periodicity / np.sqrt(track.independent_windows)
        periodic = expit(TUNING.periodicity_slope * (track.periodicity_log_odds - by_chance))
        neither = neither * np.where(has_opinion, 1 - periodic, 1)
        was_asked = was_asked | has_opinion
    return np.where(was_asked, 1 - neither, 1)


def not_a_breathing_harmonic(heart_bpm: Real, breathing_bpm: Real) -> Real:
    """Return a factor for the heart's confidence: a rate at a low multiple of the breathing may be its harmonic."""
    ratio_to_harmonics = (heart_bpm / breathing_bpm)[:, np.newaxis] / [2, 3, 4]
    nearness = np.exp(-0.5 * ((ratio_to_harmonics - 1) / TUNING.harmonic_width) ** 2).max(axis=1)
    return 1 - TUNING.harmonic_penalty * np.nan_to_num(nearness)


def judge(states: NDArray[np.str_], tracks: Mapping[Vital, TrackedRates], min_confidence: float) -> Verdicts:
    """Give one person's windows their final states and confidences, and withhold the rates that lack confidence."""
    is_person = vital_probability(tracks)
    only_flutters = (states == State.STILL) & (is_person < TUNING.least_vital_probability)
    verdicts = Verdicts(np.where(only_flutters, State.MOVING, states), {}, {}, {})
    for vital in EVIDENCE:  # Breathing comes first, as the heart is checked against it.
        rate_bpm = confidence = np.full(len(states), np.nan)
        if vital in tracks:
            rate_bpm = tracks[vital].rate_bpm
            confidence = is_person * track_confidence(tracks[vital])
        if vital == "heart":
            confidence = confidence * not_a_breathing_harmonic(rate_bpm, verdicts.rate_bpm["breathing"])
        verdicts.rate_bpm[vital] = np.where(confidence >= min_confidence, rate_bpm, np.nan)
        verdicts.confidence[vital] = confidence
        by_state = np.where(states == State.MOVING, Reason.MOVEMENT, states)
        reason = np.where(np.isnan(confidence) & (states != State.STILL), by_state, Reason.WEAK)
        verdicts.reason[vital] = np.where(confidence >= min_confidence, "", reason).astype(object)
    return verdicts
