"""Following a rate across windows with a hidden Markov model."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rangevital.dsp.arrays import Real
from rangevital.dsp.checks import takes_arrays
from rangevital.dsp.tuning import Tuning


@dataclass(frozen=True)
class RateModelTuning(Tuning):
    """What keeps a track from sticking."""

    jump_chance_per_s: float = 0.002  # that the rate has changed to any other
    least_log_likelihood: float = -30.0  # against a window's best rate, so that no rate is ever ruled out


TUNING = RateModelTuning()


@takes_arrays()
def track_rate(
    evidence: Real, rates: Real, *, step_s: float, wander: float, causal: bool = False, before: Real | None = None
) -> Real:
    """Return the probability of each rate in each window, by the forward-backward recursion.

    Parameters
    ----------
    evidence : array, shape (window, rate)
        The log likelihood that each window adds. Zeros add nothing.
    rates : array, shape (rate,)
        The candidates, in any unit.
    step_s : float
        The time from one window to the next.
    wander : float
        The logarithm of the rate walks at random, with this standard deviation in one second.
    causal : bool
        Use the forward pass alone, so that a window's result depends on no later window.
    before : array, shape (rate,), optional
        The causal result of the window before the first, from which the track goes on.

    Returns
    -------
    ndarray, shape (window, rate)
        Probabilities that sum to 1 in each window.
    """
    transition = _transition(tuple(rates.tolist()), step_s, wander)
    log_likelihood = evidence - evidence.max(axis=1, keepdims=True)
    likelihood = np.exp(np.maximum(log_likelihood, TUNING.least_log_likelihood))
    probability = np.empty_like(likelihood)
    forward = before
    for window in range(len(likelihood)):
        joint = likelihood[window]
        if forward is not None:
            joint = (forward @ transition) * joint
        forward = joint / joint.sum()
        probability[window] = forward
    if causal:
        return probability

    backward = np.ones(len(rates))
    for window in range(len(likelihood) - 2, -1, -1):
        backward = transition @ (backward * likelihood[window + 1])
        backward /= backward.sum()
        probability[window] *= backward / (probability[window] @ backward)
    return probability


@lru_cache(maxsize=8)
def _transition(rates: tuple[float, ...], step_s: float, wander: float) -> Real:
    """Return the chance of going from each rate to each other in one step: (from, to)."""
    log_ratio = np.log(np.divide.outer(rates, rates))
    walk = np.exp(-0.5 * log_ratio**2 / (wander**2 * step_s))
    jump_chance = -np.expm1(-TUNING.jump_chance_per_s * step_s)
    # All rows share one divisor, or the band's edges would gather probability.
    return (1 - jump_chance) * walk / walk.sum(axis=1).max() + jump_chance / len(rates)
