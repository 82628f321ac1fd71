"""Following a rate across windows with a hidden Markov model."""

from functools import lru_cache

import numpy as np

from rangevital.dsp.arrays import Real
from rangevital.dsp.checks import takes_arrays

_JUMP_CHANCE_PER_S = 0.002  # that the rate has changed to any other, so that a track never sticks


@takes_arrays()
def track_rate(
    evidence: Real, rates: Real, *, step_s: float, wander: float, causal: bool = False, before: Real | None = None
) -> Real:
    """Return the probability of each rate in each window, (window, rate), by the forward-backward recursion.

    `evidence` (window, rate) is the log likelihood that each window adds; zeros add nothing. The logarithm of the rate
    walks at random, by `wander` in one second. With `causal`, a window's result depends on no later window.
    A track goes on from `before`, the causal result of the window before the first.
    """
    transition = _transition(tuple(rates.tolist()), step_s, wander)
    likelihood = np.exp(np.maximum(evidence - evidence.max(axis=1, keepdims=True), -30))
    probability = np.empty_like(likelihood)
    belief = before
    for window, seen in enumerate(likelihood):
        belief = (1 if belief is None else belief @ transition) * seen
        probability[window] = belief = belief / belief.sum()
    if not causal:
        later = np.ones(len(rates))
        for window in range(len(likelihood) - 2, -1, -1):
            later = transition @ (later * likelihood[window + 1])
            later /= later.sum()
            probability[window] *= later / (probability[window] @ later)
    return probability


@lru_cache(maxsize=8)
def _transition(rates: tuple[float, ...], step_s: float, wander: float) -> Real:
    apart = np.log(np.divide.outer(rates, rates))
    walk = np.exp(-0.5 * apart**2 / (wander**2 * step_s))
    jump = -np.expm1(-_JUMP_CHANCE_PER_S * step_s)
    # One divisor for all rows, or the band's edges would gather probability.
    return (1 - jump) * walk / walk.sum(axis=1).max() + jump / len(rates)
