"""The only place where a state, a confidence or a reason is made. Stages and trackers measure; this module judges."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from rangevital.dsp.arrays import Mask, Real
from rangevital.dsp.smooth import gaussian
from rangevital.dsp.sway import TUNING as SWAY
from rangevital.dsp.tuning import Tuning
from rangevital.pipeline.confidence_model import chance_of_a_person, chance_of_a_right_rate, shipped_models
from rangevital.pipeline.context import Setup
from rangevital.pipeline.measurements import (
    BreathDetection,
    ClockedSteps,
    Detection,
    LongMovement,
    MissingQuadrature,
    Remarks,
    SuddenMovement,
)
from rangevital.pipeline.products import EVIDENCE, BreathingEvidence, ChestPhase, Products, RateEvidence, Target
from rangevital.pipeline.tracking.rates import TrackedRates
from rangevital.schema import Reason, State, Vital

Tracks = Mapping[Vital, TrackedRates]


@dataclass(frozen=True)
class QualityTuning(Tuning):
    """The thresholds of the states, and of the confidence of estimators that the model was not fitted for."""

    least_valid_share: float = 0.7  # of a window's frames; with fewer, interpolation would make up the breaths
    least_newcomer_log_odds: float = 4.0  # of its breathing; far short of what makes it a person, so no pulse is sought
    heart_hidden_share: float = 0.5  # of a window under long movement; the heart shows between movements up to this
    moving_sudden_share: float = 0.03  # of a window under sudden movement: about one second
    moving_travel_ratio: float = 3.0  # the body's travel over the chest's own
    least_frames_per_beat: float = 2.5  # at the top of the band, as for the recording's own frame rate
    most_skipped_share: float = 0.1  # of the time, between bursts of samples; their rhythm then mixes with the pulse
    no_line_factor: float = 0.4  # of the confidence in a rate that cannot be told from noise or from a movement
    flutter_periodicity: float = -0.5  # log odds under which breaths do not show beside a movement or sway
    breathless_periodicity: float = -1.0  # log odds under which there is no sign of a breath, as in a random walk
    faint_sway_mm: float = 0.75  # from peak to peak, that a trunk at rest reaches at the pace of breathing
    hiding_travel_ratio: float = 2.0  # of the body's travel over the breath's, for a movement to hide breaths
    noise_periodicity: float = 0.5  # log odds that the comb reaches on a track through noise
    usual_noise_periodicity: float = -0.35  # that it has on most such tracks
    steady_probability: float = 0.85  # of the track in the windows nearby; one through noise seldom stays so sure
    noise_music_log_odds: float = -1.8  # MUSIC's evidence for a rate in noise is about -2.2
    fastest_rocking_mm_s: float = 20.0  # median speed; the body's parts then beat against each other at pulse rates
    widest_doppler_depth_mm: float = 50.0  # twice the deepest breath, as a sharp breath is faster than a sine
    mismatch_confidence: float = 0.25  # of a method on an echo that it is not made for; under the usual cut at 0.3
    most_confidence: float = 0.99  # No reference is good enough to show more.
    periodicity_slope: float = 7.0  # per unit of log odds; steep, as the mean over a minute varies little
    least_vital_probability: float = 0.3  # Below it, what moves is no still person.
    harmonic_width: float = 0.03  # as a share of the rate: the error of the two rates together
    exact_repetition: tuple[float, float] = (0.18, 0.4)  # from what a heart reaches to what a fan has
    plain_machine_score: float = 13.0  # Such lines outweigh any pulse beside them; a strong pulse alone reaches 11.
    stray_line_share: float = 0.1  # of the heart's own lines, that noise puts between them
    smooth_line_db: tuple[float, float] = (14.0, 22.0)  # from what a fan reaches to what clear breathing has
    clear_outside_log_odds: float = 3.0  # A weaker line outside the band is no reason to widen the band.


TUNING = QualityTuning()


class Assessment(NamedTuple):
    """What one window alone says of one person."""

    state: State
    evidence: dict[Vital, RateEvidence]  # of the vitals that can be seen, with the window's measurements added
    withheld: dict[Vital, Reason]  # why a vital cannot be seen, or cannot be trusted
    breath_held: bool
    is_mismatched: bool  # A method ran on an echo that it is not made for.


class Verdicts(NamedTuple):
    """What is reported for one person, over their windows."""

    state: NDArray[np.str_]
    rate_bpm: dict[Vital, Real]  # NaN where it is withheld
    confidence: dict[Vital, Real]
    reason: dict[Vital, NDArray[np.object_]]  # empty where the rate is given


# One window


def has_enough_frames(valid: Mask) -> bool:
    """Tell whether so few of a window's frames are lost that it can be used."""
    return bool(valid.mean() >= TUNING.least_valid_share)


def state_of_absence(*, has_data: bool) -> State:
    """Return the state of a person who was not found in a window."""
    return State.NOBODY if has_data else State.NO_DATA


def is_nobody(products: Products) -> bool:
    """Tell whether the stages found no range bin above its threshold, or no breathing in a newcomer."""
    target = products.get(Target)
    breathing = products.get(BreathingEvidence)
    if target is not None and target.is_newcomer and breathing is not None:
        return bool(breathing.log_odds.max() < TUNING.least_newcomer_log_odds)
    detection = products.get(Detection)
    return detection is not None and bool(detection.snr_over_threshold.max() < 1)


def detection_probability(snr_over_threshold: float) -> float:
    """Return the chance that a detection is real: 0 at the threshold, and 0.75 at twice the threshold."""
    return 1 - max(snr_over_threshold, 1) ** -2


def assess(products: Products, setup: Setup) -> Assessment:
    """Judge one person in one window from what the stages measured."""
    breath = products.get(BreathDetection) or BreathDetection(is_held=False)
    remarks = products.get(Remarks)
    is_mismatched = remarks is not None and bool(remarks.mismatches)
    withheld = _hidden_vitals(products, breath, setup)
    window_measurements = _window_measurements(products, breath)

    evidence: dict[Vital, RateEvidence] = {}
    for vital, kind in EVIDENCE.items():
        found = products.get(kind)
        if found is None or vital in withheld:
            continue
        is_modelled = bool(found.measurements)
        ceiling = TUNING.most_confidence if is_modelled else found.max_confidence * _is_real(products, breath)
        if is_mismatched:
            ceiling = min(ceiling, TUNING.mismatch_confidence)
            withheld[vital] = Reason.METHOD
        outside_hz = found.outside_hz
        if vital == "breathing":
            outside_hz = breath.fast_hz or outside_hz
            is_outside = bool(np.isfinite(outside_hz))
        else:
            is_outside = bool(breath.fast_hz) and not is_modelled  # It would take that breathing for a slow pulse.
        if is_outside:
            ceiling = min(ceiling, TUNING.mismatch_confidence)
            withheld[vital] = Reason.OUTSIDE_BAND if vital == "breathing" else Reason.METHOD
        if vital == "breathing" and _is_rocking(found):  # Its evidence is kept, as it still shows a person.
            ceiling = min(ceiling, TUNING.mismatch_confidence)
            withheld[vital] = Reason.MOVEMENT
        own = {"is_modelled": float(is_modelled), "is_outside": float(is_outside), "outside_hz": outside_hz}
        measurements = {**found.measurements, **window_measurements, **own}
        evidence[vital] = replace(found, max_confidence=ceiling, measurements=measurements)
    return Assessment(_state(products, breath.is_held), evidence, withheld, breath.is_held, is_mismatched)


def _is_real(products: Products, breath: BreathDetection) -> float:
    target = products.get(Target)
    if target is None or breath.is_held:  # In a held breath, little motion is what is expected.
        return 1.0
    return detection_probability(target.snr_over_threshold)


def _hidden_vitals(products: Products, breath: BreathDetection, setup: Setup) -> dict[Vital, Reason]:
    hidden: dict[Vital, Reason] = {}
    if breath.is_held:
        hidden["breathing"] = Reason.NO_BREATHING
    movement = products.get(LongMovement)
    if movement is not None and movement.remaining_share > 0:
        hidden["breathing"] = Reason.MOVEMENT
    if movement is not None and movement.remaining_share > TUNING.heart_hidden_share:
        hidden["heart"] = Reason.MOVEMENT
    breathing, heart = (products.get(kind) for kind in EVIDENCE.values())
    is_fast = heart is not None and np.any(heart.measurements.get("speed_mm_s", 0.0) > TUNING.fastest_rocking_mm_s)
    if is_fast and breathing is not None and _is_rocking(breathing):
        hidden["heart"] = Reason.MOVEMENT
    steps = products.get(ClockedSteps)
    if steps is not None and steps.skipped_share > TUNING.most_skipped_share:
        hidden["heart"] = Reason.ARTEFACT
    if steps is not None and steps.are_frames:
        for vital, rates_hz in setup.rates_hz.items():
            if steps.rate_hz < TUNING.least_frames_per_beat * rates_hz[-1]:
                hidden[vital] = Reason.FRAME_RATE
    return hidden


def _is_rocking(breathing: RateEvidence) -> bool:
    """Tell whether the rhythm is deeper than any breath, by the phase or by the Doppler spread."""
    # The echo of a rocking body draws no thin ring, and so has no `depth_mm`. But its turns are still the carrier's.
    depth_mm = np.fmax(breathing.measurements.get("depth_mm", 0.0), breathing.measurements.get("angle_depth_mm", 0.0))
    doppler_depths_mm = np.broadcast_to(breathing.measurements.get("doppler_depth_mm", 0.0), breathing.log_odds.shape)
    is_spread = doppler_depths_mm[breathing.log_odds.argmax()] > TUNING.widest_doppler_depth_mm
    return bool(np.any(depth_mm > SWAY.deepest_breath_mm) or is_spread)


def _window_measurements(products: Products, breath: BreathDetection) -> dict[str, float]:
    """Return what holds for both vitals."""
    target = products.get(Target)
    sudden = products.get(SuddenMovement)
    phase = products.get(ChestPhase)
    return {
        "detection_snr_db": np.nan if target is None else 10 * np.log10(np.clip(target.snr_over_threshold, 1, 1e9)),
        "sudden_share": np.nan if sudden is None else sudden.share,
        "travel_ratio": np.nan if phase is None else _travel_ratio(phase),
        "duration_s": np.nan if phase is None else phase.time.duration_s,
        "is_cropped": float(products.get(LongMovement) is not None),
        "is_held": float(breath.is_held),
        "has_shrunk": float(breath.has_shrunk),
        "is_one_channel": float(products.get(MissingQuadrature) is not None),
    }


def _travel_ratio(phase: ChestPhase) -> float:
    return float(np.ptp(phase.raw_rad) / (np.ptp(phase.rad[0]) + 1e-30))


def _state(products: Products, breath_held: bool) -> State:
    if products.get(LongMovement) is not None:
        return State.MOVING
    if breath_held:
        return State.NO_BREATHING
    sudden = products.get(SuddenMovement)
    if sudden is not None and sudden.share > TUNING.moving_sudden_share:
        return State.MOVING
    phase = products.get(ChestPhase)
    if phase is not None and _travel_ratio(phase) > TUNING.moving_travel_ratio:
        return State.MOVING
    return State.STILL


# One person's track


class _Inputs(dict[str, Real]):
    """Measurements by name. One that was never made is NaN."""

    def __missing__(self, name: str) -> Real:
        return np.full(len(self["breathing_bpm"]), np.nan)


def model_inputs(tracks: Tracks) -> Mapping[str, Real]:
    """Return each vital's measurements under its name, such as `heart_log_odds`, and those that join the two."""
    inputs = _Inputs(breathing_bpm=tracks["breathing"].rate_bpm)
    for vital, track in tracks.items():
        inputs[f"{vital}_bpm"] = track.rate_bpm
        inputs.update({f"{vital}_{name}": values for name, values in track.measurements.items()})
    breathing_bpm = np.where(
        inputs["breathing_is_outside"] == 1, 60 * inputs["breathing_outside_hz"], inputs["breathing_bpm"]
    )
    inputs["at_breathing_harmonic"] = _at_breathing_harmonic(inputs["heart_bpm"], breathing_bpm)
    # A strong pulse bends the I/Q arc into the second axis too, but does not repeat to the frame.
    is_exact = np.interp(inputs["heart_exact_repetition_nearby"], TUNING.exact_repetition, [0, 1])
    inputs["machine_score"] = is_exact * inputs["heart_second_axis_score_nearby"]
    # Breathing that is made by a formula repeats exactly too, but unlike a fan's flicker it is one smooth motion.
    is_rough = np.interp(inputs["breathing_line_over_speed_floor_db_nearby"], TUNING.smooth_line_db, [1, 0])
    inputs["rough_repetition"] = is_rough * inputs["heart_exact_repetition_nearby"]
    return inputs


def _at_breathing_harmonic(heart_bpm: Real, breathing_bpm: Real) -> Real:
    """Return 1 for a heart rate at one, two or three times the breathing rate, falling to 0 away from those."""
    ratio_to_harmonics = (heart_bpm / breathing_bpm)[:, np.newaxis] / [1, 2, 3]
    return np.nan_to_num(gaussian(ratio_to_harmonics - 1, TUNING.harmonic_width).max(axis=1))


def confidence(tracks: Tracks, vital: Vital) -> Real:
    """Return the chance that a vital's tracked rate is right, in each window."""
    track = tracks[vital]
    inputs = model_inputs(tracks)
    by_model = chance_of_a_right_rate(shipped_models(), inputs, vital)
    by_model = np.minimum(by_model, track.get("max_confidence"))
    by_model[_is_explained_from_outside(track)] *= TUNING.mismatch_confidence
    by_model[_is_faint_sway(track)] *= TUNING.mismatch_confidence
    by_model[_is_among_a_machines_lines(track, inputs["machine_score"])] *= TUNING.mismatch_confidence
    is_chance = _is_no_line(track) | _is_lost_in_movement(track) | _nothing_repeats(inputs, vital)
    by_model[is_chance] *= TUNING.no_line_factor
    return np.where(track.get("is_modelled") == 1, by_model, vital_probability(tracks) * _peak_confidence(track))


def _is_explained_from_outside(track: TrackedRates) -> Mask:
    """Tell where a clear line outside the band leads, of which the tracked rate is then a harmonic or a subharmonic."""
    lead = np.minimum(track.get("outside_margin"), track.get("outside_margin_nearby"))
    return lead > TUNING.clear_outside_log_odds


def _is_faint_sway(track: TrackedRates) -> Mask:
    """Tell where what looks like breathing is shallow and does not repeat, as a trunk's sway in a held breath is."""
    is_shallow = track.get("depth_mm") < TUNING.faint_sway_mm  # measured for breathing only
    return is_shallow & (track.get("mean_periodicity") < 0)


def _is_among_a_machines_lines(track: TrackedRates, machine_score: Real) -> Mask:
    """Tell where a machine fills the heart's spectrum. A paced heart is as exact, but has no lines between its own."""
    has_other_lines = track.get("lines_between_nearby") > TUNING.stray_line_share  # measured for the heart only
    return has_other_lines & (machine_score > TUNING.plain_machine_score)


def _is_no_line(track: TrackedRates) -> Mask:
    """Tell where neither the comb, MUSIC nor the tracker is sure of a pulse. A track can be drawn through noise too."""
    is_steady = track.get("probability_nearby") > TUNING.steady_probability
    is_steady &= track.get("mean_periodicity") > TUNING.usual_noise_periodicity
    is_comb_unsure = track.get("mean_periodicity") < TUNING.noise_periodicity
    return is_comb_unsure & ~is_steady & (track.get("music_log_odds_nearby") < TUNING.noise_music_log_odds)


def _is_lost_in_movement(track: TrackedRates) -> Mask:
    """Tell where the body moves, and what is left of the breaths repeats no better than flutter does."""
    lean_mm = track.get("lean_mm")  # measured for breathing only
    moves = (lean_mm > 0) | ((lean_mm == 0) & (track.get("travel_ratio") > TUNING.hiding_travel_ratio))
    return moves & (track.get("periodicity") < TUNING.flutter_periodicity)


def _nothing_repeats(inputs: Mapping[str, Real], vital: Vital) -> Mask:
    """Tell where the breaths repeat no better than sway does, and the pulse no better than a track through noise.

    Breaths too uneven for a rate of their own can still show that a faint pulse is a person's.
    """
    least_periodicity = TUNING.flutter_periodicity if vital == "breathing" else TUNING.breathless_periodicity
    is_like_sway = inputs["breathing_mean_periodicity"] < least_periodicity
    return is_like_sway & (inputs["heart_mean_periodicity"] < TUNING.noise_periodicity)


def _peak_confidence(track: TrackedRates) -> Real:
    """Return the confidence of an estimator that reports nothing but its evidence, given that a person is there.

    A track can be drawn through noise too. So its peak must stand above noise in the windows nearby, and must not
    vanish in this one.
    """
    lasts = expit(2 * track.get("mean_log_odds"))
    is_here = expit(track.get("log_odds") + 3)
    return track.get("max_confidence") * track.get("probability") * lasts * is_here


def vital_probability(tracks: Tracks) -> Real:
    """Return the chance that what moves is a person: breaths that repeat, or a pulse. A curtain has neither.

    An estimator that does not measure periodicity abstains. If all do, the question is not asked.
    """
    best = np.fmax.reduce([track.get("mean_periodicity") for track in tracks.values()])
    return np.where(np.isnan(best), 1, expit(TUNING.periodicity_slope * best))


def judge(
    states: NDArray[np.str_], withheld: Sequence[Mapping[Vital, Reason]], tracks: Tracks, min_confidence: float
) -> Verdicts:
    """Give one person's windows their final states and confidences, and withhold the rates that lack confidence."""
    verdicts = Verdicts(states.astype("U12"), {}, {}, {})
    is_absent = np.isin(states, [State.NOBODY, State.NO_DATA])
    for vital in EVIDENCE:
        rate_bpm = chance = np.full(len(states), np.nan)
        reason = np.full(len(states), Reason.FRAME_RATE.value, dtype=object)
        if vital in tracks:
            rate_bpm = tracks[vital].rate_bpm
            chance = confidence(tracks, vital)
            reason = _main_doubt(tracks, vital)
        for window, reasons in enumerate(withheld):
            if vital in reasons:
                reason[window] = reasons[vital].value
        reason[is_absent] = states[is_absent].tolist()  # These two states are reasons too.
        is_given = chance >= min_confidence
        reason[is_given] = ""
        verdicts.rate_bpm[vital] = np.where(is_given, rate_bpm, np.nan)
        verdicts.confidence[vital] = chance
        verdicts.reason[vital] = reason

    has_rate = np.isfinite(verdicts.rate_bpm["breathing"]) | np.isfinite(verdicts.rate_bpm["heart"])
    flutters = (states == State.STILL) & (vital_probability(tracks) < TUNING.least_vital_probability)
    verdicts.state[flutters & ~has_rate] = State.MOVING
    if "heart" in tracks:
        # Without earlier breaths, only a pulse shows that somebody holds their breath.
        heart = tracks["heart"]
        is_unproven = (states == State.NO_BREATHING) & (heart.get("is_modelled") == 1) & (heart.get("has_shrunk") == 0)
        is_unproven &= ~has_rate
        verdicts.state[is_unproven] = State.MOVING
        verdicts.reason["breathing"][is_unproven] = verdicts.reason["heart"][is_unproven]
    return verdicts


def _main_doubt(tracks: Tracks, vital: Vital) -> NDArray[np.object_]:
    """Return, for each window, what speaks most against the tracked rate."""
    track = tracks[vital]
    models = shipped_models()
    inputs = model_inputs(tracks)
    reasons = models[vital].main_doubt(inputs)
    is_unlike_a_person = chance_of_a_person(models, inputs) < np.minimum(models[vital].chance(inputs), 0.5)
    own_sign = models["shown_by_breaths" if vital == "breathing" else "shown_by_pulse"]
    reasons[is_unlike_a_person] = own_sign.main_doubt(inputs)[is_unlike_a_person]

    is_plain = track.get("is_modelled") != 1
    reasons[is_plain] = Reason.WEAK.value
    reasons[is_plain & (track.get("log_odds") > 0)] = Reason.AMBIGUOUS.value
    reasons[is_plain & (vital_probability(tracks) < TUNING.least_vital_probability)] = Reason.NOT_VITAL.value

    reasons[_is_no_line(track) & ~is_unlike_a_person] = Reason.WEAK.value
    reasons[_is_faint_sway(track)] = Reason.WEAK.value
    reasons[_is_lost_in_movement(track)] = Reason.MOVEMENT.value

    # Only a clear line outside the band is worth the advice to widen the band.
    margin = track.get("outside_margin")
    is_clear_outside = (margin > 0) & (margin + track.get("log_odds") > TUNING.clear_outside_log_odds)
    is_clear_outside |= track.get("is_outside_nearby") > 0
    reasons[(reasons == Reason.OUTSIDE_BAND) & ~is_clear_outside] = Reason.AMBIGUOUS.value
    reasons[is_clear_outside & (reasons != Reason.NOT_VITAL)] = Reason.OUTSIDE_BAND.value
    reasons[(reasons == Reason.WEAK) & (track.get("artefact_share") > 0)] = Reason.ARTEFACT.value
    return reasons
