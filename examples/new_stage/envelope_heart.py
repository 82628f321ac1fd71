"""A heart-rate estimator from another package: the spectrum of the envelope of the chest's fast motion.

pip install ./examples/new_stage
rangevital process adc_data.bin --set beats.name=envelope-heart
"""

from typing import Annotated

import numpy as np
from scipy import signal

from rangevital import dsp
from rangevital.plugins import Between, ChestPhase, Context, HeartEvidence, stage


@stage("envelope-heart")
def envelope_heart(
    phase: ChestPhase, context: Context, *, cutoff_hz: Annotated[float, Between(1, 20)] = 3.0
) -> HeartEvidence | None:
    """Take the rhythm of the chest's motion above `cutoff_hz`, which breathing hardly reaches."""
    frame_rate_hz = context.frame_rate_hz
    if frame_rate_hz < 4 * cutoff_hz:
        return None  # The frames are too slow to show the edge of a beat.

    # A beat is a short push, so it has energy far above its own rate.
    speed = np.diff(phase.rad, axis=1)
    fast = dsp.band_pass(speed, cutoff_hz, 4 * cutoff_hz, frame_rate_hz=frame_rate_hz)

    # That energy comes once a beat, whatever the beat's shape. Each chest signal gets an equal say.
    envelope = np.abs(signal.hilbert(fast, axis=1))
    envelope /= envelope.mean(axis=1, keepdims=True) + 1e-30
    mean_envelope = envelope.mean(axis=0)

    # Zero padding only makes the grid finer than the candidate rates.
    frequency_hz, power = signal.periodogram(mean_envelope, frame_rate_hz, window="hann", nfft=8 * len(mean_envelope))
    return HeartEvidence.from_spectrum(frequency_hz, power, context, max_confidence=0.8)
