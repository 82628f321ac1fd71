"""The measurements that the confidence model reads. One that ends in `_nearby` is a mean over overlapping windows."""

from typing import Literal, NamedTuple

from rangevital.schema import Reason


class Term(NamedTuple):
    """One measurement in the model."""

    meaning: str
    knots: tuple[float, ...]
    usual: float  # for a person whose rate is right
    direction: Literal[-1, 1]  # in which the confidence may change as the measurement rises
    reason: Reason  # that is given if it speaks most against a rate


_EXACT = Term(
    "How exactly the echo repeats after seconds, as that of a machine does.",
    (0.2, 0.3, 0.5, 0.8),
    0.2,
    -1,
    Reason.NOT_VITAL,
)

_MACHINE = Term(
    "The best comb in the second I/Q axis, where a machine's blades leave lines, if the echo also repeats exactly.",
    (1, 3, 6, 12),
    1,
    -1,
    Reason.NOT_VITAL,
)

_OVERTONE = Term(
    "The speed's second and third harmonics over its fundamental. A hum or a resonance has none.",
    (-25, -17, -11, -6),
    -3,
    1,
    Reason.NOT_VITAL,
)

SHOWN_BY_BREATHS = {
    "breathing_lasting_periodicity": Term(
        "How well the breaths repeat over the minute before or after, beyond what flutter reaches by chance.",
        (-1.5, -0.7, 0, 0.7, 1.5, 2.5),
        2.5,
        1,
        Reason.NOT_VITAL,
    ),
    "breathing_mean_periodicity": Term(
        "The same over the minutes to both sides.", (-1.5, -0.7, 0, 0.7, 1.5), 1.5, 1, Reason.NOT_VITAL
    ),
    "breathing_line_over_speed_floor_db_nearby": Term(
        "The breathing's height over the heart band in the speed's spectrum. A random walk or a shaking seat has none.",
        (-10, -3, 3, 7, 12),
        12,
        1,
        Reason.NOT_VITAL,
    ),
    "breathing_speed_repetition_nearby": Term(
        "How well the speed repeats before motion compensation. Sway does not.",
        (0.05, 0.2, 0.35, 0.5),
        0.5,
        1,
        Reason.NOT_VITAL,
    ),
    "heart_mean_periodicity": Term("A faint pulse beside the breaths.", (-1, -0.5, 0.2), -1, 1, Reason.NOT_VITAL),
    "breathing_depth_mm_nearby": Term(
        "The depth of the motion, by the echo's own scale.", (0.1, 0.3, 0.7, 1.5), 1.5, 1, Reason.NOT_VITAL
    ),
    "breathing_depth_variation_nearby": Term(
        "How much the depth varies. Narrow-band noise has 0.5.", (0.25, 0.4, 0.55), 0.2, -1, Reason.NOT_VITAL
    ),
    "rough_repetition": _EXACT._replace(meaning="How exactly the echo repeats, unless it is one smooth motion."),
    "machine_score": _MACHINE,
}

SHOWN_BY_PULSE = {
    "heart_probability_nearby": Term(
        "How sure the tracker stays of one rate.", (0.6, 0.8, 0.9, 0.97), 1, 1, Reason.WEAK
    ),
    "heart_mean_periodicity": Term(
        "The evidence for a pulse over the minutes to both sides, without broad humps, beyond chance.",
        (-1.2, -0.5, 0, 0.7, 2, 5),
        5,
        1,
        Reason.WEAK,
    ),
    "heart_harmonics_nearby": Term(
        "The comb's score without its strongest line. A hum has only one.", (1, 2, 3.5, 6, 10), 10, 1, Reason.WEAK
    ),
    "breathing_line_over_speed_floor_db_nearby": Term(
        "The slow motion's height over the heart band in the speed's spectrum. A shaking seat has far less.",
        (-25, -10, 0, 6),
        6,
        1,
        Reason.NOT_VITAL,
    ),
    "heart_pulse_mm_nearby": Term(
        "The RMS size of the motion in the heart band.", (0.1, 0.17, 0.3, 0.8), 0.1, -1, Reason.NOT_VITAL
    ),
    "heart_overtone_db_nearby": _OVERTONE,
    "heart_exact_repetition_nearby": _EXACT,
    "heart_fast_share_nearby": Term(
        "The share of the echo's motion at fast Doppler, which a chest at rest does not reach.",
        (0.1, 0.2, 0.35, 0.5),
        0.1,
        -1,
        Reason.NOT_VITAL,
    ),
}

_PROBABILITY = Term(
    "The tracker's probability that the rate lies within the tolerance.", (0.3, 0.6, 0.85, 0.97, 1), 1, 1, Reason.WEAK
)

_DURATION = Term("The length that the estimator saw, in seconds.", (10, 15, 20, 30), 30, 1, Reason.WEAK)

BREATHING = {
    "breathing_duration_s": _DURATION,
    "breathing_probability": _PROBABILITY,
    "breathing_periodicity": Term(
        "How well the motion repeats from breath to breath.", (-2, -0.5, 1, 2.5, 3.5), 3, 1, Reason.WEAK
    ),
    "breathing_lasting_periodicity": Term(
        "The same over the minute before or after, beyond chance.", (-1.5, -0.5, 0.5, 1.5, 3), 2, 1, Reason.WEAK
    ),
    "breathing_speed_repetition_nearby": Term(
        "How well the speed repeats before motion compensation.", (0, 0.3, 0.6, 0.85), 0.8, 1, Reason.MOVEMENT
    ),
    "breathing_slower_repetition_nearby": Term(
        "How much better it repeats at a slower rate, of which this may be a harmonic.",
        (0, 0.15, 0.35, 0.7),
        0,
        -1,
        Reason.AMBIGUOUS,
    ),
    "breathing_is_outside_nearby": Term(
        "The share of the windows with breathing outside the band.", (0, 0.2, 0.6), 0, -1, Reason.OUTSIDE_BAND
    ),
    "breathing_lean_mm": Term("The lean that was taken out.", (0, 30, 100), 0, -1, Reason.MOVEMENT),
    "breathing_lean_leak": Term(
        "1 for a slow rate under a lean, which what is left of the lean could explain.", (0, 1), 0, -1, Reason.MOVEMENT
    ),
    "breathing_depth_variation": Term(
        "How much the depth varies, over its mean.", (0.15, 0.3, 0.45, 0.7), 0.2, -1, Reason.MOVEMENT
    ),
    "breathing_agreeing_signals_nearby": Term(
        "The share of the chest signals that have their peak at this rate.", (0.3, 0.7, 1), 1, 1, Reason.AMBIGUOUS
    ),
    "breathing_depth_mm_nearby": Term(
        "The depth of the motion. A lean is deeper than a breath.", (4, 7, 10, 16), 4, -1, Reason.MOVEMENT
    ),
    "breathing_doppler_depth_mm_nearby": Term(
        "The depth that the echo's Doppler spread implies at this rate, even where rocking blurs the phase.",
        (32, 40, 50),  # A real deep breather reaches 31.
        10,
        -1,
        Reason.MOVEMENT,
    ),
    "machine_score": _MACHINE,
}

HEART = {
    "heart_duration_s": _DURATION,
    "heart_is_irregular_nearby": Term(
        "The share of the windows in which the counted beats are irregular.", (0, 0.4), 0, -1, Reason.AMBIGUOUS
    ),
    "heart_probability": _PROBABILITY,
    "heart_log_odds": Term("The evidence for the rate in this window.", (-2, 0, 2, 5), 5, 1, Reason.WEAK),
    "heart_lasting_periodicity": Term(
        "The evidence over the minute before or after, without broad humps, beyond chance.",
        (-1.5, -0.5, 0.5, 2, 5),
        5,
        1,
        Reason.WEAK,
    ),
    "heart_mean_periodicity": Term(
        "The same over the minutes to both sides. A track through noise has under -0.5.",
        (-1.3, -0.9, -0.5, 0, 0.7),
        0.7,
        1,
        Reason.WEAK,
    ),
    "heart_rival_margin_nearby": Term(
        "The lead over the best other rate in the band.", (0, 0.7, 2, 5, 12), 5, 1, Reason.WEAK
    ),
    "heart_outside_margin_nearby": Term(
        "The lead of the best rate outside the band.", (-2, 0, 1, 3, 8), -2, -1, Reason.OUTSIDE_BAND
    ),
    "heart_harmonics_nearby": Term(
        "The comb's score without its strongest line. A hum has only one.", (0.5, 1.5, 3, 6), 6, 1, Reason.NOT_VITAL
    ),
    "heart_music_log_odds_nearby": Term("MUSIC's evidence for the rate.", (-2.5, -1, 1, 3), 1, 1, Reason.AMBIGUOUS),
    "heart_music_margin_nearby": Term(
        "How far that lies below MUSIC's best rate.", (-3, -1.5, -0.5, 0), -0.3, 1, Reason.AMBIGUOUS
    ),
    "heart_count_agreement_nearby": Term(
        "The contrast of the counted beats: positive if their rate agrees, and negative if not.",
        (-3, -1.5, -0.7, 0, 2),
        0,
        1,
        Reason.AMBIGUOUS,
    ),
    "heart_overtone_db_nearby": _OVERTONE,
    "heart_lines_between_nearby": Term(
        "The lines between the comb's teeth over those on them, as from a slower heart or from early beats.",
        (0.15, 0.35, 0.6, 1),
        0.1,
        -1,
        Reason.AMBIGUOUS,
    ),
    "heart_speed_mm_s_nearby": Term(
        "The body's usual speed. Its parts then beat against each other at pulse rates.",
        (6, 12, 20, 30),
        3,
        -1,
        Reason.MOVEMENT,
    ),
    "at_breathing_harmonic": Term("1 at one, two or three times the breathing rate.", (0, 1), 0, -1, Reason.AMBIGUOUS),
    "heart_pulse_mm_nearby": Term(
        "The RMS size of the motion in the heart band.", (0.1, 0.15, 0.25, 0.5), 0.1, -1, Reason.NOT_VITAL
    ),
    "heart_artefact_share": Term(
        "The share of the spectrum that gaps or the radar's steps cover.", (0, 0.03, 0.15), 0, -1, Reason.ARTEFACT
    ),
    "machine_score": _MACHINE,
}

TERMS = {"shown_by_breaths": SHOWN_BY_BREATHS, "shown_by_pulse": SHOWN_BY_PULSE, "breathing": BREATHING, "heart": HEART}
