"""Tells when two windows are so clear and so alike that those between them need not be analysed."""

from collections.abc import Sequence
from dataclasses import dataclass

from rangevital.dsp.tuning import Tuning
from rangevital.pipeline.observation import Observation
from rangevital.schema import TOLERANCE_BPM, State


@dataclass(frozen=True)
class SteadinessTuning(Tuning):
    """How clear and how alike."""

    most_left_out: int = 2  # in a row; of six analyses a window, the two around them still overlap by half
    clear_log_odds: float = 6.0  # of a rate; noise and flutter seldom reach it
    absent_log_odds: float = 0.5  # A pulse that stays under this is not given, however often it is sought.
    same_rate_tolerances: float = 0.5  # by which a rate may change; a straight line is then as good as a measurement
    same_place_m: float = 0.15  # A still chest's strongest range bin wanders less.


TUNING = SteadinessTuning()


def is_settled(people: Sequence[Observation]) -> bool:
    """Tell whether everybody in a window is still, and has rates that are beyond doubt. An empty room is settled."""
    for person in people:
        assessment = person.assessment
        if assessment.state != State.STILL or assessment.withheld:
            return False
        for vital, evidence in assessment.evidence.items():
            best = evidence.log_odds.max()
            shows_no_pulse = vital == "heart" and best < TUNING.absent_log_odds
            if best < TUNING.clear_log_odds and not shows_no_pulse:
                return False
    return True


def is_unchanged(before: Sequence[Observation], after: Sequence[Observation]) -> bool:
    """Tell whether a later window shows the same settled people, at the same rates."""
    if len(before) != len(after) or not is_settled(after):
        return False
    return all(_is_same_person(*pair) for pair in zip(before, after, strict=True))


def _is_same_person(before: Observation, after: Observation) -> bool:
    if before.place.distance_m(after.place) > TUNING.same_place_m:
        return False
    if before.assessment.evidence.keys() != after.assessment.evidence.keys():
        return False
    for vital, earlier in before.assessment.evidence.items():
        later = after.assessment.evidence[vital]
        are_clear = [evidence.log_odds.max() >= TUNING.clear_log_odds for evidence in (earlier, later)]
        change_bpm = 60 * abs(later.best_hz - earlier.best_hz)
        if any(are_clear) and not (all(are_clear) and change_bpm <= TUNING.same_rate_tolerances * TOLERANCE_BPM[vital]):
            return False
    return True
