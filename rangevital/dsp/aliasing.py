"""The whole turns that the phase makes unseen, when the chest moves over a quarter wavelength between frames."""

from dataclasses import dataclass

import numpy as np

from rangevital.dsp.arrays import Complex, Index, Real
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.jit import kernel
from rangevital.dsp.smooth import smooth
from rangevital.dsp.summaries import median
from rangevital.dsp.tuning import Tuning


@dataclass(frozen=True)
class AliasingTuning(Tuning):
    """The search for hidden turns."""

    max_turns: int = 3  # between two frames, in either direction; bounds the search
    turn_cost: float = 0.5  # rad² for each turn and frame; picks the slowest of equally smooth paths
    max_step_change_rad: float = 0.6  # median; above it, noise decides which turn seems right
    velocity_s: float = 0.25  # sigma; one frame's Doppler is noisy by about a quarter of a turn
    least_moving_share: float = 0.1  # of the echo's power; a fainter body's velocity is mostly noise
    least_fast_share: float = 0.03  # of the phase's own steps that exceed a quarter turn, for the Doppler to be used
    least_agreement: float = 0.7  # or else the mean cosine between those steps and the Doppler's
    near_aliasing: float = 0.8  # of half a turn a frame; below it the velocity has nothing to add
    refining_s: float = 0.1  # sigma of the echo's own mean step, against fades
    least_travel_m: float = 0.03  # from peak to peak; a breath is shallower, and does not carry the body along
    least_focus: float = 0.5  # of the strongest bin's power, to be kept along the path; a wrong path smears the echo
    body_reach_m: float = 0.13  # to each side of the strongest range bin
    loading: float = 1e-4  # of the total power; keeps the weights from raising the noise
    modulus_iterations: int = 3  # With many more, all searches end at the same reflector, which may hardly beat.
    separated_bins: int = 6  # the strongest, from each of which one search for a reflector starts
    speed_s: float = 0.15  # sigma of the separated echo's speed, which aligns the second pass


TUNING = AliasingTuning()


@takes_arrays(2)
def hidden_turns(iq: Complex) -> Real:
    """Return the whole turns to add to each step of the phase.

    A body's speed cannot jump, so a step that leaps from +π to −π has grown beyond π. The Viterbi algorithm finds the
    turns that keep the speed smoothest. A speed that aliases throughout cannot be seen in this way.

    Parameters
    ----------
    iq : complex array, shape (signal, time)
        Echoes without their DC offset.

    Returns
    -------
    ndarray, shape (signal, time - 1)
        Whole turns of 2π. They are all zero for a signal that is too noisy to judge.
    """
    require_samples(iq.T, 4, "Resolving the aliasing")
    rotations = iq[:, 1:] * iq[:, :-1].conj()
    steps_rad = np.angle(rotations).astype(np.float64)
    has_leap = (np.abs(np.diff(steps_rad)) > np.pi).any(axis=1)
    turns = np.zeros(steps_rad.shape)
    for row in np.flatnonzero(has_leap):
        step_change_rad = np.angle(rotations[row, 1:] * rotations[row, :-1].conj())
        if median(np.abs(step_change_rad)) < TUNING.max_step_change_rad:
            turns[row] = _viterbi_turns(steps_rad[row], TUNING.max_turns, TUNING.turn_cost)
    return turns


def _viterbi_turns(steps_rad: Real, max_turns: int, turn_cost: float) -> Real:
    """Return the turns with the least squared change of step. State `s` stands for `s - max_turns` turns."""
    state_turns = np.arange(-max_turns, max_turns + 1)
    cost = np.tile(turn_cost * np.abs(state_turns), (len(steps_rad), 1))
    came_from = np.zeros(cost.shape, np.intp)
    _accumulate_costs(steps_rad, cost, came_from)
    path = np.full(len(steps_rad), cost[-1].argmin())
    _trace_back(came_from, path)
    return state_turns[path].astype(np.float64)


@kernel
def _accumulate_costs(steps_rad: Real, cost: Real, came_from: Index) -> None:
    """Add to each state's own cost (time, state) that of the best path to it, and note where that path came from."""
    count, states = cost.shape
    for now in range(1, count):
        for state in range(states):
            least = np.inf
            for earlier in range(max(0, state - 1), min(states, state + 2)):
                change_rad = steps_rad[now] - steps_rad[now - 1] + 2 * np.pi * (state - earlier)
                total = cost[now - 1, earlier] + change_rad * change_rad
                if total < least:
                    least = total
                    came_from[now, state] = earlier
            cost[now, state] += least


@kernel
def _trace_back(came_from: Index, path: Index) -> None:
    """Fill in the states that led to the path's last one."""
    for now in range(len(path) - 1, 0, -1):
        path[now - 1] = came_from[now, path[now]]


def moving_velocity(velocity_m_s: Real, echoes: Complex, static: Complex, frame_rate_hz: float) -> Real:
    """Return the velocity (time,) of what moves in some range bins, from each frame's Doppler (time, range).

    `echoes` and their `static` part are (time, range, channel). A frame's Doppler is that of its whole echo, which
    the static part pulls toward zero by a share that can be worked out.
    """
    is_known = np.isfinite(velocity_m_s)
    power = np.sum(np.abs(echoes) ** 2, axis=2) * is_known
    moving_power = np.sum(((echoes - static) * echoes.conj()).real, axis=2) * is_known
    momentum = np.sum(np.where(is_known, velocity_m_s, 0) * power, axis=1)
    momentum, weight = smooth(np.array([momentum, moving_power.sum(axis=1)]), TUNING.velocity_s * frame_rate_hz)
    least_weight = TUNING.least_moving_share * power.sum(axis=1).mean() + 1e-300
    return momentum / np.maximum(weight, least_weight)


def turns_toward(iq: Complex, expected_rad: Real, frame_rate_hz: float) -> Real:
    """Return the whole turns (signal, time - 1) that bring each step of the echoes' phase nearest to what is expected.

    `expected_rad` (time - 1,) need only be right to half a turn. The echo's own mean step then refines it.
    """
    rotations = iq[:, 1:] * iq[:, :-1].conj()
    sigma = TUNING.refining_s * frame_rate_hz
    surplus_rad = np.angle(smooth(rotations * np.exp(-1j * expected_rad), sigma))
    return np.round((expected_rad + surplus_rad - np.angle(rotations)) / (2 * np.pi))


def steps_toward(iq: Complex, expected_rad: Real, frame_rate_hz: float) -> Real:
    """Return the steps (signal, time - 1) of the echoes' phase, with the whole turns of `turns_toward`."""
    return np.angle(iq[:, 1:] * iq[:, :-1].conj()) + 2 * np.pi * turns_toward(iq, expected_rad, frame_rate_hz)


def separate_reflectors(aligned: Complex) -> Complex:
    """Return echoes (signal, time) that each hold mostly one reflector, from aligned profiles (time, channel, range).

    The parts of a leaning body move at different speeds, so their echoes beat against each other at the rates of a
    pulse. One reflector alone has a constant amplitude. The least-squares constant modulus algorithm (Agee, 1986) finds
    weights for the antennas and range bins that give such an echo. The first search starts from the principal
    component, and the others from the strongest range bins.
    """
    body = aligned.reshape(len(aligned), -1).astype(np.complex128)
    covariance = body.conj().T @ body
    powers, axes = np.linalg.eigh(covariance)
    least_squares = (axes / (powers + TUNING.loading * powers.sum() + 1e-300)) @ (body @ axes).conj().T

    power = np.sum(np.abs(aligned) ** 2, axis=0)
    bins = np.argsort(-power.sum(axis=0))[: TUNING.separated_bins]
    echoes = np.column_stack([body @ axes[:, -1], aligned[:, power[:, bins].argmax(axis=0), bins]])
    for _ in range(TUNING.modulus_iterations):
        echoes = body @ (least_squares @ (echoes / (np.abs(echoes) + 1e-300)))
    return echoes.T
