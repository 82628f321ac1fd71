"""The whole turns that the phase makes unseen, when the chest moves over a quarter wavelength between frames."""

import numpy as np

from rangevital.dsp.arrays import Complex, Real
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.jit import kernel
from rangevital.dsp.summaries import median

_MOST_TURNS = 3
_TURN_PRICE = 0.5  # for each frame, in the unit of a squared change of step. It picks the slowest of equal paths.
_SMOOTH_RAD = 0.6  # median change of the step. Above it, noise decides which turn seems right.


@takes_arrays(2)
def hidden_turns(iq: Complex) -> Real:
    """Return the whole turns to add to each step of the phase of the centred echoes (view, time).

    A body's speed cannot jump, so a step that leaps from +π to −π has grown beyond π. The turns that keep the speed
    smoothest are found by dynamic programming. A speed that aliases throughout cannot be seen in this way.
    """
    require_samples(iq.T, 4, "Resolving the aliasing")
    turn = iq[:, 1:] * iq[:, :-1].conj()
    steps = np.angle(turn).astype(np.float64)
    turns = np.zeros(steps.shape)
    for view in np.flatnonzero((np.abs(np.diff(steps)) > np.pi).any(axis=1)):
        if median(np.abs(np.angle(turn[view, 1:] * turn[view, :-1].conj()))) < _SMOOTH_RAD:
            turns[view] = _smoothest_turns(steps[view])
    return turns


@kernel
def _smoothest_turns(steps: Real) -> Real:
    count, states = len(steps), 2 * _MOST_TURNS + 1
    cost, before = _TURN_PRICE * np.abs(np.arange(states) - _MOST_TURNS), np.zeros((count, states), dtype=np.int8)
    for now in range(1, count):
        later = np.full(states, np.inf)
        for state in range(states):
            for earlier in range(max(0, state - 1), min(states, state + 2)):
                total = cost[earlier] + (steps[now] - steps[now - 1] + 2 * np.pi * (state - earlier)) ** 2
                if total < later[state]:
                    later[state], before[now, state] = total, earlier
            later[state] += _TURN_PRICE * abs(state - _MOST_TURNS)
        cost = later
    turns, last = np.zeros(count), int(np.argmin(cost))
    for now in range(count - 1, -1, -1):
        turns[now], last = last - _MOST_TURNS, before[now, last]
    return turns
