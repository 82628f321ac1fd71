"""Stages from range profiles to the echo of the chest."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from rangevital import dsp
from rangevital.dsp.arrays import Complex
from rangevital.dsp.detection import quiet_noise_power
from rangevital.dsp.fading import phase_step_sum
from rangevital.dsp.offset import is_round
from rangevital.dsp.pca import principal_axes
from rangevital.dsp.smooth import smooth
from rangevital.dsp.summaries import variance
from rangevital.dsp.tuning import Tuning
from rangevital.pipeline.config.parameters import Between
from rangevital.pipeline.context import Context
from rangevital.pipeline.measurements import Detection, Remarks, target_in
from rangevital.pipeline.products import BinWeights, ChestIQ, RangeProfiles, Target
from rangevital.pipeline.registry import register
from rangevital.pipeline.stages import directions


@dataclass(frozen=True)
class PcaTuning(Tuning):
    """The samples from which the direction and the strongest bins are judged."""

    change_lag_s: float = 0.5  # Breathing dominates the change over this time, and static echoes cancel.
    least_turns: float = 2.0  # of the echo around its mean; with fewer, the mean is not the static echo
    circling_smoothing_s: float = 0.02  # sigma, against noise
    circling_snr: float = 3.0  # of the motion; noise alone circles too
    faintest_part: float = 0.01  # of the strongest bin's moving power
    variance_samples: int = 300  # enough to rank the bins


TUNING = PcaTuning()


@register("strongest-cell")
def strongest_cell(profiles: RangeProfiles, detection: Detection | None, context: Context) -> tuple[Target, ChestIQ]:
    """Take the range bin and channel of highest variance, whether or not anyone is there."""
    channel, index = np.unravel_index(profiles.iq.var(axis=0).argmax(), profiles.iq.shape[1:])
    only_channel = np.eye(profiles.iq.shape[1], dtype=np.complex64)[:, [channel]]
    weights = _fixed_weights(profiles, slice(index, index + 1), only_channel)
    iq = profiles.iq[:, channel, index]
    echo = ChestIQ(profiles.time, iq[np.newaxis], uncalibrated=iq, bin_weights=weights)
    return target_in(profiles, int(index), detection, context), echo


@register("pca", idle="the recording has a single cell")
def pca(
    profiles: RangeProfiles,
    target: Target,
    context: Context,
    *,
    reach_m: float = 0.2,
    components: int = 1,
    cells: Annotated[int, Between(0)] = 0,
    whole_body: bool = False,
    printed: bool = False,
) -> tuple[Target, ChestIQ, Remarks]:
    """Take the body's first principal `components` as chest signals, and its `cells` strongest range bins as well.

    With `whole_body`, a body that moves by wavelengths also gives a signal from the phase steps of all its bins
    and antennas, and the echoes of its parts behind the chest, for `sway`.
    As `printed`, `components` gives way to one signal: the second plus the third, with the static echo left in.
    """
    near = profiles.around(target.range_bin, context.bins_in(reach_m, least=1))
    iq = profiles.iq[..., near]
    if profiles.static is not None:
        iq = iq + profiles.static[..., near]  # The circle fit needs the body's own mean.
    if np.isnan(target.place.angle_deg):
        target = target.at_angle(_azimuth_deg(iq, context))

    body = iq.reshape(len(iq), -1)
    has_several_bins = body.shape[1] > 1
    weights = np.ones((1, 1), dtype=np.complex64)
    if has_several_bins:
        axes = principal_axes(body, frame_rate_hz=context.frame_rate_hz, vital=not printed, most=max(components, 3))
        chosen_axes = axes[:, 1:3].sum(axis=1, keepdims=True) if printed else axes[:, :components]
        weights = np.hstack([chosen_axes, _strongest_bins(body, cells)])
    signals = (body @ weights).T
    echo = ChestIQ(profiles.time, signals, uncalibrated=signals[0], bin_weights=_fixed_weights(profiles, near, weights))
    if whole_body and has_several_bins and _circles_often(signals[0], context):
        # Over so many turns, the mean of each bin is its static echo.
        centred = iq - iq.mean(axis=0)
        joined = phase_step_sum(centred.reshape(len(iq), -1))
        echo = replace(echo.with_iq(np.vstack([signals, joined])), behind=_parts_behind(centred))
    return target, echo, Remarks(applied=has_several_bins)


def _circles_often(iq: Complex, context: Context) -> bool:
    centred = smooth(iq - iq.mean(), TUNING.circling_smoothing_s * context.frame_rate_hz)
    is_clear = variance(iq) > TUNING.circling_snr * quiet_noise_power(iq)
    return bool(is_clear and is_round(iq) and np.ptp(np.unwrap(np.angle(centred))) > 2 * np.pi * TUNING.least_turns)


def _parts_behind(centred: Complex) -> Complex:
    """Return the echo of each range bin behind the strongest that still holds a part of the body."""
    power = np.sum(centred.real**2 + centred.imag**2, axis=0)
    bin_power = power.sum(axis=0)
    bins = np.flatnonzero(bin_power > TUNING.faintest_part * bin_power.max())
    bins = bins[bins > bin_power.argmax()]
    return centred[:, power[:, bins].argmax(axis=0), bins].T


@register("low-pass", idle="the frame rate is under twice its cut-off")
def low_pass(echo: ChestIQ, context: Context, *, cutoff_hz: Annotated[float, Between(0.1)] = 5.0) -> ChestIQ | None:
    """Take the noise above `cutoff_hz` out of the echo. At 60 GHz, breathing alone spreads over several hertz."""
    if cutoff_hz >= context.frame_rate_hz / 2:
        return None
    filtered = dsp.band_pass(echo.iq, 0, cutoff_hz, frame_rate_hz=context.frame_rate_hz)
    return replace(echo, iq=filtered.astype(np.complex128))


def _fixed_weights(profiles: RangeProfiles, bins: slice, weights: Complex) -> BinWeights | None:
    """Return the weights for use on other frames of the recording. After alignment they fit no others."""
    return BinWeights(bins, weights) if profiles.as_recorded else None


def _strongest_bins(body: Complex, count: int) -> Complex:
    """Return weights (bin, signal) that each pick one of the bins of highest variance."""
    stride = 1 + len(body) // TUNING.variance_samples
    power = variance(body[::stride].T)
    ranking = np.argsort(-power)[: np.count_nonzero(power)]  # A dead bin would count as a chest at rest.
    return np.eye(body.shape[1], dtype=complex)[:, ranking[:count]]


def _azimuth_deg(iq: Complex, context: Context) -> float:
    lag = max(1, round(TUNING.change_lag_s * context.frame_rate_hz))
    stride = 1 + lag // 5
    azimuths_deg, _ = directions.azimuths(iq[lag::stride] - iq[:-lag:stride], context.antenna_row)
    return directions.strongest(azimuths_deg)
